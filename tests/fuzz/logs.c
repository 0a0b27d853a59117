/* The input is a file that larder-plan reads: a trace or an access log, in any encoding. */
#include <math.h>

#include "base/text.h"
#include "cmd/plan/logs/lines.h"
#include "cmd/plan/logs/log_formats.h"
#include "fuzz.h"
#include "sandbox.h"

/* A small gzip file can hold a great many. */
#define MOST_LINES 1000

static void check_request(struct span text)
{
    struct logged_request request;
    if (log_parse(text, &request))
        return;
    require(request.key != 0 && request.bytes <= UINT64_C(1) << 48);
    require(request.use == USE_WHOLE || request.use == USE_PART || request.use == USE_UNCACHEABLE);
    require(memchr(request.site, '\0', sizeof request.site));
    require(memchr(request.time, '\0', sizeof request.time) && !isinf(log_time(&request)));
}

/* `context` is what remains of a file that needs no decoding, or else absent. */
static void check_line(const struct line *line, void *context)
{
    struct span *expected = context;
    if (line->number > MOST_LINES)
        return;
    require(!span_contains(line->text, '\n') && !span_contains(line->text, '\r'));
    require(line->text.length <= LINE_LIMIT);
    if (expected->data)
        require(span_equal(line->text, text_next_line(expected)));
    check_request(exact_copy(span_trim(line->text)));
}

static bool is_plain(struct span file)
{
    return file.length > 0 && file.data[0] >= ' ' && file.data[0] <= '~' &&
           !span_contains(span_first(file, MIN(file.length, 2)), '\0');
}

void fuzz_logs(struct span input)
{
    /* The reader of configuration files splits lines by the same rules, with other code. */
    struct span expected = is_plain(input) ? input : SPAN_ABSENT;
    lines_read(scratch_file("access.log", input), "Reading", check_line, &expected);
}
