/* The content codings that Larder can apply (RFC 9110 section 8.4.1). */
#pragma once

#include "base/span.h"

/* Of two that a client likes equally, the later is chosen. */
enum coding {
    CODING_IDENTITY,
    CODING_GZIP,
    CODING_BROTLI,
    CODING_COUNT
};

/* As Content-Encoding has it. */
struct span coding_name(enum coding coding);
