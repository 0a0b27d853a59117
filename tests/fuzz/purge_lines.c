#include "purge_lines.h"

#include <zlib.h>

#include "fuzz.h"

struct span seal_purge_lines(struct span text)
{
    struct buffer *sealed = new_buffer();
    while (text.data) {
        struct span line = span_cut(&text, '\n');
        if (span_skip(&line, SPAN("*")))
            buffer_printf(sealed, "%08lx ", crc32_z(0, (const Bytef *)line.data, line.length));
        buffer_append(sealed, line);
        buffer_append(sealed, text.data ? SPAN("\n") : SPAN(""));
    }
    return exact_copy(buffer_span(sealed));
}
