#include "cmd/plan/logs/log_reader.h"

#include <inttypes.h>

#include "base/buffer.h"
#include "base/log.h"
#include "cmd/plan/cli/command.h"
#include "cmd/plan/logs/lines.h"

#define BAD_LINES_SHOWN 5
#define LONGEST_QUOTATION 100

struct reader {
    log_visit *visit;
    void *context;
    struct log_totals totals;
    struct log_file file;
    struct buffer messages[BAD_LINES_SHOWN]; /* held back, so as not to mix with the progress */
};

static void check_all(struct string_list paths, bool twice)
{
    bool readable = true;
    for (size_t i = 0; i < paths.count; i++) {
        const char *problem = lines_check(paths.items[i], twice);
        readable &= !problem;
        if (problem)
            log_line("%s: %s", lines_name(paths.items[i]), problem);
    }
    if (!readable)
        command_exit(false);
}

static void note_bad_line(struct reader *reader, const struct line *line, const char *problem)
{
    if (++reader->totals.bad_lines > BAD_LINES_SHOWN)
        return;
    struct buffer *out = &reader->messages[reader->totals.bad_lines - 1];
    buffer_printf(out, "%s:%" PRIu64 ": %s: %.*s%s", line->file, line->number, problem,
                  (int)MIN(line->text.length, LONGEST_QUOTATION), line->text.data,
                  line->text.length > LONGEST_QUOTATION ? "..." : "");
}

static void read_line(const struct line *line, void *context)
{
    struct reader *reader = context;
    struct logged_request request;
    const char *problem =
        line->too_long ? "it is over 1M long" : log_parse(&reader->file, line->text, &request);
    if (problem) {
        note_bad_line(reader, line, problem);
    } else if (request.key != 0) {
        reader->totals.requests++;
        reader->visit(&request, reader->context);
    }
}

static struct log_totals read_all(struct string_list paths, bool is_prescan, log_visit *visit,
                                  void *context)
{
    check_all(paths, is_prescan);
    struct reader reader = {.visit = visit, .context = context, .totals.complete = true};
    for (size_t i = 0; i < paths.count; i++) {
        reader.file = (struct log_file){0};
        const char *problem =
            lines_read(paths.items[i], is_prescan ? "Measuring" : "Reading", read_line, &reader);
        reader.totals.complete &= !problem;
        if (problem && !is_prescan)
            log_line("%s: %s", lines_name(paths.items[i]), problem);
    }
    for (size_t i = 0; i < BAD_LINES_SHOWN; i++) {
        if (reader.messages[i].length > 0 && !is_prescan)
            log_line("%.*s", SPAN_ARGS(buffer_span(&reader.messages[i])));
        buffer_free(&reader.messages[i]);
    }
    return reader.totals;
}

struct log_totals log_read(struct string_list paths, log_visit *visit, void *context)
{
    struct log_totals totals = read_all(paths, false, visit, context);
    if (totals.bad_lines > 0)
        log_line("skipped %" PRIu64 " bad line%s", totals.bad_lines,
                 totals.bad_lines == 1 ? "" : "s");
    if (totals.requests == 0) {
        log_line("found no requests");
        command_exit(false);
    }
    return totals;
}

void log_prescan(struct string_list paths, log_visit *visit, void *context)
{
    read_all(paths, true, visit, context);
}
