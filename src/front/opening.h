/* What may come before HTTP on a connection: a TLS handshake. It shares header_timeout with the
 * wait for the first request. */
#pragma once

#include "front/connection.h"

/* The first protocol of a new connection. */
const struct protocol *opening_protocol(struct connection *connection);
