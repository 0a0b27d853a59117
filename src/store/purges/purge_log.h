/* The ledgers on disk, in the file `purges`: a line "larder purges 1", and then one for each purge,
 *
 *     CRC32 STAMP SITE KIND hard|soft HOST TEXT
 *
 * with the checksum, in hexadecimal, of what follows it, and the text percent-encoded. */
#pragma once

#include "store/purges/ledger.h"

#define PURGE_LOG_NAME "purges"

/* `name` is the file's. The cluster's log has the same lines, and so the same format's number. */
void purge_log_append_header(struct buffer *out, const char *name);
void purge_log_append(struct buffer *out, struct span site, const struct purge *purge,
                      int64_t stamp);

/* One line, without its LF. False if it is damaged. */
bool purge_log_read_line(struct span line, struct span *site, struct purge *purge, uint64_t *stamp);

enum purge_log_health {
    PURGE_LOG_SOUND,   /* a last line cut short was never acknowledged, and is passed over */
    PURGE_LOG_DAMAGED, /* so it is not known what was purged */
    PURGE_LOG_NEWER,   /* in a later format */
};

enum purge_log_health purge_log_take_header(struct span *text, const char *name);

enum purge_log_health purge_log_read(struct span text,
                                     void (*visit)(void *context, struct span site,
                                                   const struct purge *purge, int64_t stamp),
                                     void *context);
