/* Calling the server. Each function exits with a message if the call fails or is refused. */
#pragma once

#include "cmd/ctl/output.h"

/* In `route`, each %s stands for the next operand, percent-encoded. A body is taken over, and is
 * NULL for GET and DELETE alone. The caller frees the answer. */
json_t *api_call(const struct invocation *invocation, const char *method, const char *route,
                 json_t *body);

/* A GET in which %s stands for `word`. */
json_t *api_get(const struct invocation *invocation, const char *route, const char *word);

/* Copies the answer to a GET to standard output. */
void api_print(const struct invocation *invocation, const char *route);

/* A word of the command line as a JSON string. */
json_t *api_string(const char *word);
