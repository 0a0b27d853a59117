/* The input is a file that larder-plan reads: a trace or an access log, in any encoding. */
#include <math.h>

#include "base/text_encoding.h"
#include "cmd/plan/logs/lines.h"
#include "cmd/plan/logs/log_formats.h"
#include "fuzz.h"
#include "sandbox.h"

/* A small gzip file can hold a great many. */
#define MOST_LINES 1000

struct reading {
    struct span expected; /* what remains of a file that needs no decoding, or else absent */
    struct log_file file;
};

static void check_request(struct log_file *file, struct span text)
{
    struct logged_request request;
    const char *problem = log_parse(file, text, &request);
    for (size_t role = 0; role < ROLE_COUNT; role++)
        require(file->header.place[role] <= file->header.count);
    if (problem || request.key == 0)
        return;
    require(request.bytes <= UINT64_C(1) << 48);
    require(request.use == USE_WHOLE || request.use == USE_PART || request.use == USE_UNCACHEABLE);
    require(memchr(request.site, '\0', sizeof request.site));
    require(memchr(request.time, '\0', sizeof request.time) && !isinf(log_time(&request)));
}

static void check_line(const struct line *line, void *context)
{
    struct reading *reading = context;
    if (line->number > MOST_LINES)
        return;
    require(!span_contains(line->text, '\n') && !span_contains(line->text, '\r'));
    require(line->text.length <= LINE_LIMIT);
    if (reading->expected.data)
        require(span_equal(line->text, text_next_line(&reading->expected)));
    check_request(&reading->file, exact_copy(line->text));
}

static bool is_plain(struct span file)
{
    return file.length > 0 && file.data[0] >= ' ' && file.data[0] <= '~' &&
           !span_contains(span_first(file, MIN(file.length, 2)), '\0');
}

void fuzz_logs(struct span input)
{
    /* The reader of configuration files splits lines by the same rules, with other code. */
    struct reading reading = {.expected = is_plain(input) ? input : SPAN_ABSENT};
    lines_read(scratch_file("access.log", input), "Reading", check_line, &reading);
}
