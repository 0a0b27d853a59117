#include "cluster/purges/chronicle.h"

#include <inttypes.h>

#include "store/purges/purge_log.h"

#define SECTION_SIGN SPAN("= ")

void chronicle_free(struct chronicle *chronicle)
{
    for (size_t i = 0; i < chronicle->count; i++)
        buffer_free(&chronicle->logs[i].lines);
}

/* Keeping. */

static void skip_to(struct history *log, uint64_t number)
{
    buffer_clear(&log->lines);
    log->floor = log->last.number = number;
}

/* A quarter goes at a time, so that the rest is seldom moved. */
static void trim(struct history *log, size_t size_limit)
{
    struct span kept = buffer_span(&log->lines);
    if (kept.length <= size_limit)
        return;
    for (; kept.length > size_limit / 4 * 3; log->floor++)
        span_cut(&kept, '\n');
    memmove(log->lines.data, kept.data, kept.length);
    log->lines.length = kept.length;
}

static void add_line(struct history *log, struct span line, size_t size_limit)
{
    log->last.number++;
    buffer_append(&log->lines, line);
    buffer_append_char(&log->lines, '\n');
    if (log->lines.failed)
        skip_to(log, log->last.number);
    trim(log, size_limit);
}

void chronicle_add_own(struct chronicle *chronicle, struct span lines, uint64_t last)
{
    struct history *log = &chronicle->logs[chronicle->self];
    while (span_contains(lines, '\n'))
        add_line(log, span_cut(&lines, '\n'), chronicle->size_limit);
    if (log->last.number != last)
        skip_to(log, last);
}

/* Writing. */

/* From the end, since readers are seldom far behind. */
static struct span lines_after(const struct history *log, uint64_t number)
{
    struct span all = buffer_span(&log->lines);
    size_t start = all.length;
    for (uint64_t count = log->last.number - number; count > 0; count--) {
        const char *end_of_previous = memrchr(all.data, '\n', start - 1);
        start = end_of_previous ? (size_t)(end_of_previous - all.data) + 1 : 0;
    }
    return span_after(all, start);
}

void chronicle_write(const struct chronicle *chronicle, size_t node, struct purge_mark since,
                     uint64_t last, size_t limit, struct buffer *out)
{
    const struct history *log = &chronicle->logs[node];
    if (log->last.epoch == 0)
        return;
    buffer_printf(out, "= %s %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", log->node, log->last.epoch,
                  MIN(log->floor, last), last);
    uint64_t number = MAX(since.epoch == log->last.epoch ? since.number : 0, log->floor);
    if (since.epoch > log->last.epoch || number >= last || out->length >= limit)
        return;
    for (struct span lines = lines_after(log, number); number < last && out->length < limit;
         number++) {
        buffer_append(out, span_cut(&lines, '\n'));
        buffer_append_char(out, '\n');
    }
}

/* Reading. */

struct section {
    size_t node; /* the chronicle's count for one that is not known here */
    struct purge_mark last;
    uint64_t floor;
};

static bool read_section(const struct chronicle *chronicle, struct span line,
                         struct section *section)
{
    if (!span_skip(&line, SECTION_SIGN))
        return false;
    struct span name = span_cut(&line, ' ');
    for (section->node = 0; section->node < chronicle->count; section->node++) {
        if (span_equal_nocase(name, span_of(chronicle->logs[section->node].node)))
            break;
    }
    return span_to_number(span_cut(&line, ' '), &section->last.epoch) &&
           span_to_number(span_cut(&line, ' '), &section->floor) &&
           span_to_number(line, &section->last.number) && section->floor <= section->last.number &&
           section->last.epoch > 0 && section->last.epoch < INT64_MAX &&
           section->last.number < INT64_MAX;
}

/* Returns the log that the section's purges are for, or NULL if they are to be passed over. */
static struct history *open_section(struct chronicle *chronicle, const struct section *section)
{
    if (section->node == chronicle->count || (section->node == chronicle->self && chronicle->apply))
        return NULL;
    struct history *log = &chronicle->logs[section->node];
    if (section->last.epoch < log->last.epoch)
        return NULL;
    bool replaces = log->last.epoch != 0 && section->last.epoch > log->last.epoch;
    bool has_gap = replaces || section->floor > log->last.number;
    log->last.epoch = section->last.epoch;
    if (has_gap)
        skip_to(log, section->floor);
    if (has_gap && chronicle->apply)
        chronicle->apply(chronicle, section->node, SPAN_ABSENT, &DOUBT);
    return log;
}

bool chronicle_take(struct chronicle *chronicle, struct span text)
{
    struct history *log = NULL;
    while (span_contains(text, '\n')) {
        struct span line = span_cut(&text, '\n');
        struct section section;
        struct span site;
        struct purge purge;
        uint64_t number;
        if (read_section(chronicle, line, &section)) {
            log = open_section(chronicle, &section);
        } else if (!purge_log_read_line(line, &site, &purge, &number)) {
            return false;
        } else if (log && number == log->last.number + 1) {
            add_line(log, line, chronicle->size_limit);
            if (chronicle->apply)
                chronicle->apply(chronicle, (size_t)(log - chronicle->logs), site, &purge);
        }
    }
    return true;
}

void chronicle_read_marks(const struct chronicle *chronicle, struct span text,
                          struct purge_mark marks[MOST_NODES])
{
    memset(marks, 0, MOST_NODES * sizeof *marks);
    while (span_contains(text, '\n')) {
        struct section section;
        if (read_section(chronicle, span_cut(&text, '\n'), &section) &&
            section.node < chronicle->count)
            marks[section.node] = section.last;
    }
}
