/* The server's folder, and the operator's data in it: small named files, each synced before a
 * write returns. Their writers give them a format version. Writing blocks, so no worker may. */
#pragma once

#include "base/buffer.h"

struct state_dir;

/* Returns 0, or an errno such as EEXIST. */
int state_dir_create(const char *folder);

/* Creates the folder if it is missing, and locks it against other servers. Otherwise says why in
 * `errors`. `lock` is -1, or a predecessor's state_dir_lock_fd, which is taken over. */
struct state_dir *state_dir_open(const char *folder, int lock, struct buffer *errors);
void state_dir_close(struct state_dir *state_dir);

const char *state_dir_path(const struct state_dir *state_dir);

/* A descriptor that holds the lock for any process that has a copy of it. */
int state_dir_lock_fd(const struct state_dir *state_dir);

/* As in upgrade.h, on one thread. Writes wait while the folder is lent, and once it has been
 * surrendered they are passed over as if done. */
void state_dir_freeze(struct state_dir *state_dir);
void state_dir_thaw(struct state_dir *state_dir);
void state_dir_hand_off(struct state_dir *state_dir);

/* Each returns 0 or an errno. Files are for their owner alone. On a full file system, writes draw
 * on the room that space_reserve.h keeps. */

/* ENOENT if there is none. Needs no lock, so it serves while another process has the folder. */
int state_dir_load(const char *folder, const char *name, struct buffer *out);

/* After a crash the file is the old one or the new one, whole. */
int state_dir_save(struct state_dir *state_dir, const char *name, struct span contents);

/* To a file that has been saved. After a failure, any part of `addition` may be there. */
int state_dir_append(struct state_dir *state_dir, const char *name, struct span addition);
