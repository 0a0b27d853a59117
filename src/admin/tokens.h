/* Bearer tokens: generating and keeping the node's own, and comparing them. */
#pragma once

#include "base/buffer.h"

#define TOKEN_FILE "admin.token"

/* Replaces a file that holds a token, in one step. The new file has mode 0600, and is synced and
 * locked with flock. Returns its descriptor, or -1 with errno set. */
int token_file_write(const char *path, struct span contents);

/* Appends the token that is kept in `folder`, after generating it if there is none. On failure says
 * why in `errors`. */
bool token_load_generated(const char *folder, struct buffer *token, struct buffer *errors);

/* The time taken does not depend on how much of `secret` was guessed. A NULL matches nothing. */
bool token_matches(struct span presented, const char *secret);
