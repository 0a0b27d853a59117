/* Which changes of protocol Larder passes on (RFC 9110 section 7.8). */
#pragma once

#include "http/request.h"

/* Whether Upgrade names at least one protocol, and none that carries HTTP, such as h2c. Through
 * such a tunnel a client could send the origin requests that Larder never sees. */
bool upgrade_is_allowed(const struct fields *fields);

/* Whether the request is a valid, allowed upgrade. Any other is served as if it had no Upgrade. */
static inline bool request_upgrades(const struct request *request)
{
    return fields_have(&request->fields, FIELD_UPGRADE) && request->version == 11 &&
           request->body_length == 0 &&
           fields_list_has(&request->fields, FIELD_CONNECTION, SPAN("upgrade")) &&
           upgrade_is_allowed(&request->fields);
}

/* Appends the Upgrade of `fields`, with the Connection that must go with it. */
void upgrade_append_fields(struct buffer *out, const struct fields *fields);
