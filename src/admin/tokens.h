/* Bearer tokens: the node's own, and who a request's token belongs to. */
#pragma once

#include "site/config.h"

#define TOKEN_FILE "admin.token"

/* Replaces a file that holds a token, in one step. The new file has mode 0600, and is synced and
 * locked with flock. Returns its descriptor, or -1 with errno set. */
int token_file_write(const char *path, struct span contents);

/* Appends the token that is kept in `folder`, after generating it if there is none. On failure says
 * why in `errors`. */
bool token_load_generated(const char *folder, struct buffer *token, struct buffer *errors);

/* The token in an Authorization field, which may be NULL; or an empty span. */
struct span token_of_field(const char *authorization);

/* The time taken does not depend on how much of `secret` was guessed. A NULL matches nothing. */
bool token_matches(struct span presented, const char *secret);

bool token_is_of_any_site(struct span presented, const struct config *config);
