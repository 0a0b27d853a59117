/* From a request on the admin port to its handler: the route, the token, the query and the body. */
#pragma once

#include "admin/routes.h"

/* evhttp's callback. `admin` is a struct admin. */
void router_handle_request(struct evhttp_request *request, void *admin);

/* For a call that another node has authorised and passed on. */
void router_handle_forwarded(struct call *call, const struct admin_route *route, json_t *message);
