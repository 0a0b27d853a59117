/* The server's folder, and the operator's data in it: small named files, each synced before a
 * write returns. Their writers give them a format version. Writing blocks, so no worker may. */
#pragma once

#include "base/buffer.h"

struct state;

/* Creates the folder if it is missing, and locks it against other servers. Otherwise says why in
 * `errors`. */
struct state *state_open(const char *folder, struct buffer *errors);
void state_close(struct state *state);

const char *state_folder(const struct state *state);

/* Each returns 0 or an errno. Files are for their owner alone. */

/* ENOENT if there is none. Needs no lock, so it serves while another process has the folder. */
int state_load(const char *folder, const char *name, struct buffer *out);

/* After a crash the file is the old one or the new one, whole. */
int state_save(struct state *state, const char *name, struct span contents);

/* To a file that has been saved. After a failure, any part of `addition` may be there. */
int state_append(struct state *state, const char *name, struct span addition);
