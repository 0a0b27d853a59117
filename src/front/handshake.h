/* What may come before HTTP on a connection: a PROXY header, then a TLS handshake. They share
 * header_timeout with the wait for the first request. */
#pragma once

#include "front/connection.h"

/* The first protocol of a new connection. */
const struct protocol *handshake_first_protocol(struct connection *connection);
