/* From a request on the admin port to its handler: the route, the token, the query and the body. */
#pragma once

struct evhttp_request;

/* evhttp's callback. `admin` is a struct admin. */
void dispatch_request(struct evhttp_request *request, void *admin);
