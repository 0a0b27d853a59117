/* The server's directory, `dir`, and the operator's data in it: small named files, each synced
 * before a write returns. Their writers give them a format version. Writing blocks, so no worker
 * may write. */
#pragma once

#include "base/buffer.h"

struct state_dir;

/* Returns 0, or an errno such as EEXIST. */
int state_dir_create(const char *path);

/* Creates the directory if it is missing, and locks it against other servers. On failure it says
 * why in `errors`. `lock` is -1, or the state_dir_lock_fd of the process that this one is
 * replacing. */
struct state_dir *state_dir_open(const char *path, int lock, struct buffer *errors);
void state_dir_close(struct state_dir *dir);

const char *state_dir_path(const struct state_dir *dir);

/* A descriptor that holds the lock for any process that has a copy of it. */
int state_dir_lock_fd(const struct state_dir *dir);

/* For an upgrade, all on one thread. Writes wait while the directory is frozen. Once it has been
 * handed off they are skipped, and reported as done. */
void state_dir_freeze(struct state_dir *dir);
void state_dir_thaw(struct state_dir *dir);
void state_dir_hand_off(struct state_dir *dir);

/* Each of the rest returns 0 or an errno. Only their owner may read the files. On a full file
 * system, writes use the space that space_reserve.h keeps. */

/* ENOENT if there is no such file. It works while another process has the directory locked. */
int state_dir_load(const char *path, const char *name, struct buffer *out);

/* Replaces the file. After a crash it is the old one or the new one, whole. */
int state_dir_save(struct state_dir *dir, const char *name, struct span contents);

/* Appends to a file that has been saved. After a failure, any part of `addition` may be there. */
int state_dir_append(struct state_dir *dir, const char *name, struct span addition);
