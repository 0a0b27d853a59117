/* HTTP/1.0 and 1.1 on a connection: reads and serves one request after another. */
#pragma once

#include "front/connection.h"

/* Starts with no state. */
extern const struct protocol http1_protocol;
