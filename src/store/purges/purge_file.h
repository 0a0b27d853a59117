/* The ledgers on disk, in the file `purges`: a line "larder purges 1", and then one for each purge,
 *
 *     CRC32 STAMP SITE KIND hard|soft HOST TEXT
 *
 * with the checksum, in hexadecimal, of what follows it, and the text percent-encoded. */
#pragma once

#include "store/purges/purge_list.h"

#define PURGE_FILE_NAME "purges"

/* How far the file has come. The folder's other files keep a copy, which shows at the next start
 * whether it has been put back to an earlier state, or is another server's. */
struct purge_file_position {
    int64_t identity; /* the stamp at which it was begun; 0 with no disk tier */
    int64_t latest;   /* the stamp of the last purge that it has had */
};

/* Whether a file at `position` has had all the purges that one at `other` had. */
static inline bool purge_file_position_covers(struct purge_file_position position,
                                              struct purge_file_position other)
{
    return position.identity == other.identity && position.latest >= other.latest;
}

/* `name` is the file's. The cluster's log has the same lines, and so the same format's number. */
void purge_file_append_header(struct buffer *out, const char *name);
void purge_line_append(struct buffer *out, struct span site, const struct purge *purge,
                       int64_t stamp);

/* One line, without its LF. False if it is damaged. */
bool purge_line_parse(struct span line, struct span *site, struct purge *purge, uint64_t *stamp);

enum purge_file_health {
    PURGE_FILE_INTACT,  /* a last line cut short was never acknowledged, and is passed over */
    PURGE_FILE_DAMAGED, /* so it is not known what was purged */
    PURGE_FILE_NEWER,   /* in a later format */
};

enum purge_file_health purge_file_take_header(struct span *text, const char *name);

/* Whether a server can start, after reading the file has ended with the errno `error`. It can with
 * a file that is missing or damaged. Otherwise says why not in `errors`. */
bool purge_file_is_usable(const char *folder, const char *name, int error,
                          enum purge_file_health health, struct buffer *errors);

enum purge_file_health purge_file_parse(struct span text,
                                        void (*visit)(void *context, struct span site,
                                                      const struct purge *purge, int64_t stamp),
                                        void *context);
