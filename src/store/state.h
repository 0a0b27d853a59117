/* The server's folder, and the operator's data in it: small named files, each synced before a
 * write returns. Their writers give them a format version. Writing blocks, so no worker may. */
#pragma once

#include "base/buffer.h"

struct state;

/* Returns 0, or an errno such as EEXIST. */
int state_create_folder(const char *folder);

/* Creates the folder if it is missing, and locks it against other servers. Otherwise says why in
 * `errors`. `lock` is -1, or a predecessor's state_lock, which is taken over. */
struct state *state_open(const char *folder, int lock, struct buffer *errors);
void state_close(struct state *state);

const char *state_folder(const struct state *state);

/* A descriptor that holds the lock for any process that has a copy of it. */
int state_lock(const struct state *state);

/* As in succession.h, on one thread. Writes wait while the folder is lent, and once it has been
 * surrendered they are passed over as if done. */
void state_lend(struct state *state);
void state_reclaim(struct state *state);
void state_surrender(struct state *state);

/* Each returns 0 or an errno. Files are for their owner alone. On a full file system, writes draw
 * on the room that reserve.h keeps. */

/* ENOENT if there is none. Needs no lock, so it serves while another process has the folder. */
int state_load(const char *folder, const char *name, struct buffer *out);

/* After a crash the file is the old one or the new one, whole. */
int state_save(struct state *state, const char *name, struct span contents);

/* To a file that has been saved. After a failure, any part of `addition` may be there. */
int state_append(struct state *state, const char *name, struct span addition);
