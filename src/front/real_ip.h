/* Finds the real client's address and scheme when a request comes through a trusted proxy. */
#pragma once

#include "base/network.h"
#include "http/request.h"

/* If the request's `client` is in `trusted`, makes that its `proxy`, and reads the real client and
 * scheme from its fields. */
void real_ip_apply(struct request *request, const struct network_list *trusted);
