/* Calling the server. Each function exits with a message if the call fails or is refused. */
#pragma once

#include "cmd/ctl/output.h"

/* In `route`, each %s takes a string from the arguments and percent-encodes it. A body is taken
 * over, and is NULL for GET and DELETE alone. The caller frees the answer. */
json_t *api_call(const struct invocation *invocation, const char *method, json_t *body,
                 const char *route, ...) PRINTF_LIKE(4);

/* Prints the member `name` of /v1/`name` as a table. */
void api_list(const struct invocation *invocation, const char *name, const struct column *columns);

/* Copies the answer to a GET to standard output. */
void api_print(const struct invocation *invocation, const char *route);

/* A word of the command line as a JSON string. */
json_t *api_string(const char *word);
