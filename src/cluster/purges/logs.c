#include "cluster/purges/logs.h"

#include <inttypes.h>

#include "base/assert.h"

#define SECTION_SIGN SPAN("= ")
#define EPOCH_END "ended"

void purge_logs_free(struct purge_logs *logs)
{
    for (size_t i = 0; i < logs->count; i++)
        buffer_free(&logs->nodes[i].lines);
}

/* Epochs. */

static void add_end(struct epoch_ends *ends, struct log_position end)
{
    if (ends->count == EPOCHS_KEPT)
        memmove(ends->at, ends->at + 1, --ends->count * sizeof *ends->at);
    ends->at[ends->count++] = end;
}

static bool ends_include(const struct epoch_ends *ends, struct log_position position)
{
    for (size_t i = 0; i < ends->count; i++) {
        if (log_position_reaches(ends->at[i], position))
            return true;
    }
    return false;
}

bool node_log_includes(const struct node_log *log, struct log_position position)
{
    return position.epoch == 0 || log_position_reaches(log->last, position) ||
           ends_include(&log->ends, position);
}

void purge_logs_begin_epoch(struct purge_logs *logs, uint64_t epoch)
{
    struct node_log *log = &logs->nodes[logs->self];
    ASSERT(epoch > log->last.epoch);
    add_end(&log->ends, log->last);
    log->last.epoch = epoch;
}

/* Appending. */

static void skip_to(struct node_log *log, uint64_t number)
{
    buffer_clear(&log->lines);
    log->floor = log->last.number = number;
}

/* Drops a quarter at a time, so that the rest is seldom moved. */
static void trim(struct node_log *log, size_t size_limit)
{
    struct span kept = buffer_span(&log->lines);
    if (kept.length <= size_limit)
        return;
    for (; kept.length > size_limit / 4 * 3; log->floor++)
        span_cut(&kept, '\n');
    if (kept.data)
        memmove(log->lines.data, kept.data, kept.length);
    log->lines.length = kept.length;
}

static void add_line(struct purge_logs *logs, struct node_log *log, struct span line)
{
    log->last.number++;
    buffer_append(&log->lines, line);
    buffer_append_char(&log->lines, '\n');
    logs->ran_out_of_memory |= log->lines.failed;
    if (log->lines.failed)
        skip_to(log, log->last.number);
    trim(log, logs->size_limit);
}

void purge_logs_add_own(struct purge_logs *logs, struct span lines, uint64_t last)
{
    struct node_log *log = &logs->nodes[logs->self];
    while (span_contains(lines, '\n'))
        add_line(logs, log, span_cut(&lines, '\n'));
    if (log->last.number != last)
        skip_to(log, last);
}

/* Writing. */

/* Searches from the end, since readers are seldom far behind. */
struct span node_log_lines_after(const struct node_log *log, uint64_t number)
{
    ASSERT(log->floor <= number && number <= log->last.number);
    struct span all = buffer_span(&log->lines);
    size_t start = all.length;
    for (uint64_t count = log->last.number - number; count > 0; count--) {
        const char *end_of_previous = memrchr(all.data, '\n', start - 1);
        start = end_of_previous ? (size_t)(end_of_previous - all.data) + 1 : 0;
    }
    return span_after(all, start);
}

/* Appends the ends of the epochs from the reader's up to that of the number `last`, and returns
 * that epoch. */
static uint64_t write_ends(const struct node_log *log, struct log_position since, uint64_t last,
                           struct buffer *out)
{
    const struct epoch_ends *ends = &log->ends;
    size_t count = 0;
    while (count < ends->count && ends->at[count].number < last)
        count++;
    size_t first = 0;
    while (first < count && ends->at[first].epoch < since.epoch)
        first++;
    /* If purges follow, one earlier end goes too: a reader that crashed may be further back. */
    if (first > 0 && since.number < last)
        first--;
    for (size_t i = first; i < count; i++)
        buffer_printf(out, "= %s/" EPOCH_END " %" PRIu64 " 0 %" PRIu64 "\n", log->node,
                      ends->at[i].epoch, ends->at[i].number);
    return count < ends->count ? ends->at[count].epoch : log->last.epoch;
}

void purge_logs_write(const struct purge_logs *logs, size_t node, struct log_position since,
                      uint64_t last, size_t limit, struct buffer *out)
{
    const struct node_log *log = &logs->nodes[node];
    if (log->last.epoch == 0)
        return;
    uint64_t epoch = write_ends(log, since, last, out);
    buffer_printf(out, "= %s %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", log->node, epoch,
                  MIN(log->floor, last), last);
    bool continues = since.epoch == epoch || node_log_includes(log, since);
    uint64_t number = MAX(continues ? since.number : 0, log->floor);
    if (since.epoch > epoch || number >= last || out->length >= limit)
        return;
    for (struct span lines = node_log_lines_after(log, number);
         number < last && out->length < limit; number++) {
        buffer_append(out, span_cut(&lines, '\n'));
        buffer_append_char(out, '\n');
    }
}

void purge_logs_write_store_position(const struct purge_logs *logs,
                                     struct purge_file_position position, struct buffer *out)
{
    buffer_printf(out, "= %s/" PURGE_FILE_NAME " 1 %" PRId64 " %" PRId64 "\n",
                  logs->nodes[logs->self].node, position.identity, position.latest);
}

/* Reading. */

struct log_section {
    size_t node;      /* `count` for a node that is not known here */
    struct span kind; /* what follows the node's name and a slash; empty for the log itself */
    struct log_position last;
    uint64_t floor;
};

static bool read_section(const struct purge_logs *logs, struct span line,
                         struct log_section *section)
{
    if (!span_skip(&line, SECTION_SIGN))
        return false;
    section->kind = span_cut(&line, ' ');
    struct span name = span_cut(&section->kind, '/');
    for (section->node = 0; section->node < logs->count; section->node++) {
        if (span_equal_nocase(name, span_of(logs->nodes[section->node].node)))
            break;
    }
    return span_to_number(span_cut(&line, ' '), &section->last.epoch) &&
           span_to_number(span_cut(&line, ' '), &section->floor) &&
           span_to_number(line, &section->last.number) && section->floor <= section->last.number &&
           section->last.epoch > 0 && section->last.epoch < INT64_MAX &&
           section->last.number < INT64_MAX;
}

struct log_parser {
    struct purge_logs *logs;
    struct node_log *log;       /* the log that the next purges belong to, or NULL to skip them */
    struct log_section section; /* the section that they are in */
    struct epoch_ends ends;     /* the ended epochs that preceded it */
    bool is_among_ends;
};

/* Advances the log's epoch to the one that its last number belongs to. */
static void follow_epochs(struct log_parser *parser)
{
    struct node_log *log = parser->log;
    const struct epoch_ends *ends = &parser->ends;
    for (size_t i = 0; i < ends->count; i++) {
        if (ends->at[i].epoch != log->last.epoch || ends->at[i].number >= log->last.number)
            continue;
        add_end(&log->ends, ends->at[i]);
        log->last.epoch = i + 1 < ends->count ? ends->at[i + 1].epoch : parser->section.last.epoch;
    }
}

static void open_section(struct log_parser *parser, const struct log_section *section)
{
    struct purge_logs *logs = parser->logs;
    if (section->node == logs->count || (section->node == logs->self && logs->apply))
        return;
    struct node_log *log = &logs->nodes[section->node];
    if (section->last.epoch < log->last.epoch)
        return;
    parser->log = log;
    parser->section = *section;
    if (log->last.epoch == 0)
        log->last.epoch = parser->ends.count > 0 ? parser->ends.at[0].epoch : section->last.epoch;
    bool replaces =
        section->last.epoch > log->last.epoch && !ends_include(&parser->ends, log->last);
    if (replaces) {
        logs->has_dropped_purges |= log->last.number > 0 && logs->apply;
        log->last.epoch = section->last.epoch;
        log->ends.count = 0;
    }
    if (!replaces && section->floor <= log->last.number)
        return;
    skip_to(log, section->floor);
    follow_epochs(parser);
    if (logs->apply)
        logs->apply(logs, section->node, SPAN_ABSENT, &PURGE_REVALIDATE_ALL);
}

/* False if the epochs are out of order, which means that the text is damaged. */
static bool take_section(struct log_parser *parser, const struct log_section *section)
{
    struct epoch_ends *ends = &parser->ends;
    if (!parser->is_among_ends)
        ends->count = 0;
    struct log_position previous =
        ends->count > 0 ? ends->at[ends->count - 1] : (struct log_position){0};
    if (section->last.epoch <= previous.epoch || section->last.number < previous.number)
        return false;
    parser->log = NULL;
    parser->is_among_ends = span_equal(section->kind, SPAN(EPOCH_END));
    if (parser->is_among_ends)
        add_end(ends, section->last);
    else if (section->kind.length == 0)
        open_section(parser, section);
    else if (span_equal(section->kind, SPAN(PURGE_FILE_NAME)) &&
             section->node == parser->logs->self)
        parser->logs->store_position =
            (struct purge_file_position){(int64_t)section->floor, (int64_t)section->last.number};
    return true;
}

static bool take_line(struct log_parser *parser, struct span line)
{
    struct purge_logs *logs = parser->logs;
    struct log_section section;
    struct span site;
    struct purge purge;
    uint64_t number;
    if (read_section(logs, line, &section))
        return take_section(parser, &section);
    if (!purge_line_parse(line, &site, &purge, &number))
        return false;
    if (parser->log && number == parser->log->last.number + 1) {
        add_line(logs, parser->log, line);
        follow_epochs(parser);
        if (logs->apply)
            logs->apply(logs, parser->section.node, site, &purge);
    }
    return true;
}

bool purge_logs_take(struct purge_logs *logs, struct span text)
{
    struct log_parser parser = {.logs = logs};
    while (span_contains(text, '\n')) {
        if (!take_line(&parser, span_cut(&text, '\n')))
            return false;
    }
    return true;
}

void purge_logs_read_positions(const struct purge_logs *logs, struct span text,
                               struct log_position positions[MOST_NODES])
{
    memset(positions, 0, MOST_NODES * sizeof *positions);
    while (span_contains(text, '\n')) {
        struct log_section section;
        if (read_section(logs, span_cut(&text, '\n'), &section) && section.node < logs->count &&
            section.kind.length == 0)
            positions[section.node] = section.last;
    }
}
