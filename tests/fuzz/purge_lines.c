#include "purge_lines.h"

#include <zlib.h>

#include "fuzz.h"

struct span add_purge_checksums(struct span text)
{
    struct buffer *summed = new_buffer();
    while (text.data) {
        struct span line = span_cut(&text, '\n');
        if (span_skip(&line, SPAN("*")))
            buffer_printf(summed, "%08lx ", crc32_z(0, (const Bytef *)line.data, line.length));
        buffer_append(summed, line);
        buffer_append(summed, text.data ? SPAN("\n") : SPAN(""));
    }
    return exact_copy(buffer_span(summed));
}
