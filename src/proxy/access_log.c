#include "proxy/access_log.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "http/date.h"

#define STATUS_CLIENT_LEFT 499

bool access_log_open(struct spool *spool, const struct log_destination *destination,
                     struct buffer *errors)
{
    if (destination->target == LOG_TARGET_OFF)
        return true;
    bool is_file = destination->target == LOG_TARGET_FILE;
    /* O_NONBLOCK, so that a FIFO with no reader is an error and not a hang. */
    int fd = is_file ? open(destination->path,
                            O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640)
                     : fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    if (fd < 0) {
        buffer_printf(errors, "cannot open the access log %s: %s\n",
                      is_file ? destination->path : "on stdout", strerror(errno));
        return false;
    }
    spool_redirect(spool, fd);
    return true;
}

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

/* The stamp changes once a second, and is the dearest part of a line to make. */
static void append_common_time(struct buffer *line, int64_t time)
{
    static _Thread_local time_t second;
    static _Thread_local char stamp[80];
    if (second != time / SECOND) {
        struct tm date;
        second = time / SECOND;
        gmtime_r(&second, &date);
        (void)snprintf(stamp, sizeof stamp, "[%02d/%s/%04d:%02d:%02d:%02d +0000]", date.tm_mday,
                       month_name(date.tm_mon), date.tm_year + 1900, date.tm_hour, date.tm_min,
                       date.tm_sec);
    }
    buffer_append(line, span_of(stamp));
}

static void append_seconds(struct buffer *line, int64_t microseconds)
{
    const int64_t million = 1000000;
    buffer_append_number(line, microseconds / million);
    size_t point = line->length;
    buffer_append_number(line, million + microseconds % million); /* its 1 keeps the zeros */
    if (!line->failed)
        line->data[point] = '.';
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
    append_common_time(line, entry->time);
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

/* A client's bytes need not be UTF-8, which JSON requires. NULL if they are absent. */
static json_t *json_escaped(struct span text)
{
    if (!text.data)
        return NULL;
    char storage[512];
    struct buffer escaped = BUFFER_IN(storage);
    buffer_append_escaped(&escaped, text);
    json_t *string = json_stringn_nocheck(escaped.data, escaped.length);
    buffer_free(&escaped);
    return string;
}

static json_t *json_time(int64_t time)
{
    struct tm date;
    char text[sizeof "2000-01-01T00:00:00"];
    gmtime_r(&(time_t){time / SECOND}, &date);
    (void)strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &date);
    return json_sprintf("%s.%03dZ", text, (int)(time % SECOND));
}

static int append_json(const char *text, size_t length, void *line)
{
    buffer_append(line, (struct span){text, length});
    return 0;
}

static void format_json(struct buffer *line, const struct entry *entry)
{
    const struct request *request = entry->request;
    /* clang-format off */
    json_t *object = json_pack("{so? so? ss? so? so? so? ss? si sI so? so? ss ss? sf sb}",
        "time", json_time(entry->time),
        "client", json_escaped(request->client),
        "site", entry->site,
        "host", json_escaped(request->host),
        "method", json_escaped(request->method_name),
        "target", json_escaped(request->target),
        "protocol", entry->protocol,
        "status", entry->status,
        "bytes", (json_int_t)entry->bytes,
        "referer", json_escaped(entry->referer),
        "user_agent", json_escaped(entry->user_agent),
        "cache", entry->result,
        "detail", entry->detail,
        "duration", (double)entry->microseconds / 1e6,
        "complete", entry->complete);
    /* clang-format on */
    if (json_dump_callback(object, append_json, line, JSON_COMPACT | JSON_REAL_PRECISION(12)) != 0)
        line->failed = true;
    json_decref(object);
}

static const char *protocol_name(int version)
{
    if (version == 20)
        return "HTTP/2.0";
    return version == 11 ? "HTTP/1.1" : version == 10 ? "HTTP/1.0" : NULL;
}

void access_log_write(const struct exchange *exchange, bool complete)
{
    const struct errand *errand = &exchange->errand;
    const struct request *request = &errand->request;
    const struct fields *fields = fields_as_received(request, &exchange->rewriting);
    bool answered = exchange->reply.status != 0;
    struct entry entry = {
        .request = request,
        .time = exchange->started,
        .microseconds = clock_steady_microseconds() - exchange->started_precisely,
        .site = errand->site ? errand->site->name : NULL,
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
    if (errand->lease->generation->config->server.log_format == LOG_FORMAT_JSON)
        format_json(&line, &entry);
    else
        format_combined(&line, &entry);
    buffer_append_char(&line, '\n');
    if (!line.failed)
        spool_write(errand_proxy(errand)->access_log, errand->worker->index, buffer_span(&line));
    buffer_free(&line);
}
