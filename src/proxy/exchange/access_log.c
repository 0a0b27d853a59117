/* The access log's lines; docs/http.md gives the formats. */
#include <stdio.h>

#include "base/clock.h"
#include "http/date.h"
#include "proxy/exchange/private.h"

#define STATUS_CLIENT_LEFT 499

struct entry {
    const struct request *request;
    int64_t time;
    int64_t microseconds;
    const char *site;     /* or NULL */
    const char *protocol; /* or NULL */
    int status;
    uint64_t bytes;
    struct span referer;
    struct span user_agent;
    const char *result;
    const char *detail;
    bool complete;
};

static void append_or_dash(struct buffer *line, struct span text)
{
    buffer_append_escaped(line, text.length > 0 ? text : SPAN("-"));
}

/* Timestamps change once a second, and are the costliest part of a line to make. */
struct timestamps {
    time_t second;
    char common[80];
    char iso[sizeof "2000-01-01T00:00:00"];
};

static const struct timestamps *timestamps_at(int64_t time)
{
    static _Thread_local struct timestamps timestamps;
    if (timestamps.second != time / SECOND) {
        struct tm date;
        timestamps.second = time / SECOND;
        gmtime_r(&timestamps.second, &date);
        (void)snprintf(timestamps.common, sizeof timestamps.common,
                       "[%02d/%s/%04d:%02d:%02d:%02d +0000]", date.tm_mday, month_name(date.tm_mon),
                       date.tm_year + 1900, date.tm_hour, date.tm_min, date.tm_sec);
        (void)strftime(timestamps.iso, sizeof timestamps.iso, "%Y-%m-%dT%H:%M:%S", &date);
    }
    return &timestamps;
}

/* Appends a point, and the digits of `amount` that are below `unit`, a power of ten. */
static void append_fraction(struct buffer *line, int64_t amount, int64_t unit)
{
    size_t point = line->length;
    buffer_append_number(line, unit + amount % unit); /* the leading 1 pads, and is replaced */
    if (!line->failed)
        line->data[point] = '.';
}

static void append_seconds(struct buffer *line, int64_t microseconds)
{
    const int64_t million = 1000000;
    buffer_append_number(line, microseconds / million);
    append_fraction(line, microseconds, million);
}

static void append_request_line(struct buffer *line, const struct entry *entry)
{
    append_or_dash(line, entry->request->method_name);
    if (entry->request->target.length > 0) {
        buffer_append_char(line, ' ');
        buffer_append_escaped(line, entry->request->target);
    }
    if (entry->protocol) {
        buffer_append_char(line, ' ');
        buffer_append(line, span_of(entry->protocol));
    }
}

static void format_combined(struct buffer *line, const struct entry *entry)
{
    buffer_append(line, entry->request->client);
    buffer_append(line, SPAN(" - - "));
    buffer_append(line, span_of(timestamps_at(entry->time)->common));
    buffer_append(line, SPAN(" \""));
    append_request_line(line, entry);
    buffer_append(line, SPAN("\" "));
    buffer_append_number(line, entry->status);
    buffer_append_char(line, ' ');
    buffer_append_number(line, (int64_t)entry->bytes);
    buffer_append(line, SPAN(" \""));
    append_or_dash(line, entry->referer);
    buffer_append(line, SPAN("\" \""));
    append_or_dash(line, entry->user_agent);
    buffer_append(line, SPAN("\" "));
    buffer_append(line, span_of(entry->site ? entry->site : "-"));
    buffer_append_char(line, ' ');
    buffer_append(line, span_of(entry->result));
    buffer_append_char(line, ' ');
    append_seconds(line, entry->microseconds);
}

/* A client's bytes need not be UTF-8, which JSON requires, so they are escaped as in the other
 * format. That leaves printable ASCII with no quotes, where JSON objects only to backslashes. */
static void append_member(struct buffer *line, struct span name, struct span text)
{
    buffer_append(line, name);
    if (!text.data) {
        buffer_append(line, SPAN("null"));
        return;
    }
    char storage[512];
    struct buffer escaped = BUFFER_IN(storage);
    buffer_append_escaped(&escaped, text);
    buffer_append_char(line, '"');
    for (struct span rest = buffer_span(&escaped); rest.data;) {
        buffer_append(line, span_cut(&rest, '\\'));
        buffer_append(line, rest.data ? SPAN("\\\\") : SPAN("\""));
    }
    line->failed |= escaped.failed;
    buffer_free(&escaped);
}

static struct span text_or_absent(const char *text)
{
    return text ? span_of(text) : SPAN_ABSENT;
}

/* Not with jansson, which would double the cost of a hit. */
static void format_json(struct buffer *line, const struct entry *entry)
{
    const struct request *request = entry->request;
    buffer_append(line, SPAN("{\"time\":\""));
    buffer_append(line, span_of(timestamps_at(entry->time)->iso));
    append_fraction(line, entry->time, SECOND);
    append_member(line, SPAN("Z\",\"client\":"), request->client);
    append_member(line, SPAN(",\"site\":"), text_or_absent(entry->site));
    append_member(line, SPAN(",\"host\":"), request->host);
    append_member(line, SPAN(",\"method\":"), request->method_name);
    append_member(line, SPAN(",\"target\":"), request->target);
    append_member(line, SPAN(",\"protocol\":"), text_or_absent(entry->protocol));
    buffer_append(line, SPAN(",\"status\":"));
    buffer_append_number(line, entry->status);
    buffer_append(line, SPAN(",\"bytes\":"));
    buffer_append_number(line, (int64_t)entry->bytes);
    append_member(line, SPAN(",\"referer\":"), entry->referer);
    append_member(line, SPAN(",\"user_agent\":"), entry->user_agent);
    append_member(line, SPAN(",\"cache\":"), span_of(entry->result));
    append_member(line, SPAN(",\"detail\":"), text_or_absent(entry->detail));
    buffer_append(line, SPAN(",\"duration\":"));
    append_seconds(line, entry->microseconds);
    buffer_append(line,
                  entry->complete ? SPAN(",\"complete\":true}") : SPAN(",\"complete\":false}"));
}

static const char *protocol_name(int version)
{
    if (version == 20)
        return "HTTP/2.0";
    return version == 11 ? "HTTP/1.1" : version == 10 ? "HTTP/1.0" : NULL;
}

void access_log_write(const struct exchange *exchange, bool complete)
{
    const struct request_context *ctx = &exchange->ctx;
    const struct request *request = &ctx->request;
    const struct fields *fields = fields_as_received(request, &exchange->storage.rewriting);
    bool answered = exchange->reply.status != 0;
    int64_t microseconds = clock_cache_microseconds() - exchange->started_precisely;
    struct entry entry = {
        .request = request,
        .time = clock_wall() - microseconds / 1000,
        .microseconds = microseconds,
        .site = ctx->route->site ? ctx->route->site->name : NULL,
        .protocol = protocol_name(request->version),
        .status = answered ? exchange->reply.status : STATUS_CLIENT_LEFT,
        .bytes = exchange->reply.sent,
        .referer = fields_get(fields, FIELD_REFERER),
        .user_agent = fields_get(fields, FIELD_USER_AGENT),
        .result = result_name(exchange->status.result),
        .detail = exchange->status.detail,
        .complete = complete,
    };
    char storage[1024];
    struct buffer line = BUFFER_IN(storage);
    if (context_config(ctx)->server.log_format == LOG_FORMAT_JSON)
        format_json(&line, &entry);
    else
        format_combined(&line, &entry);
    buffer_append_char(&line, '\n');
    if (!line.failed)
        spool_write(context_proxy(ctx)->access_log, ctx->worker->index, buffer_span(&line));
    buffer_free(&line);
}
