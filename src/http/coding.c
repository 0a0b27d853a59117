#include "http/coding.h"

struct span coding_name(enum coding coding)
{
    static const struct span names[] = {
        [CODING_IDENTITY] = SPAN_INIT("identity"),
        [CODING_GZIP] = SPAN_INIT("gzip"),
        [CODING_BROTLI] = SPAN_INIT("br"),
    };
    return names[coding];
}
