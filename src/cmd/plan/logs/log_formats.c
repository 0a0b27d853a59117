#include "cmd/plan/logs/log_formats.h"

#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <xxhash.h>

#include "base/macros.h"
#include "rules/storable.h"

#define SIZE_LIMIT (UINT64_C(1) << 48)
#define NUMBER_CHARACTERS "0123456789.eE+"

/* The fields of an access log's line. Those that its format lacks are empty. */
struct access {
    struct span time;
    struct span site;
    struct span host;
    struct span method;
    struct span target;
    struct span query; /* where it is not part of the target */
    struct span result;
    struct span detail;
    uint64_t status;
    uint64_t bytes;
    bool cut_short;
};

static uint64_t extend_key(uint64_t key, struct span name)
{
    key = XXH3_64bits_withSeed(name.data, name.length, key);
    return key ? key : 1;
}

static bool is_one_of(struct span word, const char *words)
{
    for (struct span rest = span_of(words); rest.data;)
        if (span_equal(word, span_cut(&rest, ' ')))
            return true;
    return false;
}

/* Larder's reasons for not storing a response, less those that another cache might not have had. */
static bool forbids_storing(struct span detail)
{
    for (enum refusal refusal = REFUSAL_NONE + 1; refusal < REFUSAL_COUNT; refusal++)
        if (span_equal(detail, span_of(refusal_name(refusal))))
            return refusal != REFUSAL_NO_ROOM && refusal != REFUSAL_INVALIDATED &&
                   refusal != REFUSAL_HEAD && refusal != REFUSAL_RANGE;
    return false;
}

static enum use use_of(const struct access *access)
{
    if (!is_one_of(access->method, "GET HEAD") || is_one_of(access->result, "pass error local") ||
        forbids_storing(access->detail))
        return USE_UNCACHEABLE;
    if (access->status == 206 || access->status == 304)
        return USE_PART;
    /* A log does not show the fields that would make any other status storable. */
    if (access->status != 200 && access->status != 203 &&
        !is_one_of(access->result, "hit stale revalidated"))
        return USE_UNCACHEABLE;
    return access->cut_short || span_equal(access->method, SPAN("HEAD")) ? USE_PART : USE_WHOLE;
}

/* Into a zeroed array, as much as fits. */
static void copy_text(char *array, size_t size, struct span text)
{
    if (text.length > 0)
        memcpy(array, text.data, MIN(text.length, size - 1));
}

static struct logged_request request_of(const struct access *access)
{
    struct logged_request request = {
        .key = extend_key(extend_key(extend_key(0, access->site), access->host), access->target),
        .bytes = access->bytes,
        .use = use_of(access),
    };
    if (access->query.length > 0)
        request.key = extend_key(request.key, access->query);
    struct span site = access->site.length > 0 ? access->site : access->host;
    struct span url = access->target;
    bool secure;
    if (site.length == 0)
        uri_take_origin(&url, &secure, &site);
    copy_text(request.site, sizeof request.site, site);
    copy_text(request.time, sizeof request.time, access->time);
    return request;
}

static struct span string_at(const json_t *object, const char *name)
{
    const json_t *string = json_object_get(object, name);
    return (struct span){json_string_value(string), json_string_length(string)};
}

static bool to_whole(double value, uint64_t *number)
{
    if (!(value >= 0) || value != floor(value))
        return false;
    *number = (uint64_t)fmin(value, SIZE_LIMIT + 1);
    return true;
}

/* Also as awk, R and pandas write one: 1e+06 or 1024.0. But 1.000 may mean a thousand. */
static bool read_whole(struct span text, uint64_t *number)
{
    if (span_to_number(text, number))
        return true;
    char copy[32] = "";
    struct span fraction = text;
    span_cut(&fraction, '.');
    bool ambiguous = fraction.length == 3 && span_to_number(fraction, number);
    if (text.length == 0 || text.length >= sizeof copy || ambiguous)
        return false;
    memcpy(copy, text.data, text.length);
    char *end;
    double value = strtod(copy, &end);
    return strspn(copy, NUMBER_CHARACTERS) == text.length && !*end && to_whole(value, number);
}

static bool number_at(const json_t *object, const char *name, uint64_t *number)
{
    const json_t *value = json_object_get(object, name);
    return json_is_number(value) ? to_whole(json_number_value(value), number)
                                 : read_whole(string_at(object, name), number);
}

static const char *parse_json(struct span line, struct logged_request *request)
{
    json_t *object = json_loadb(line.data, line.length, 0, NULL);
    if (!object)
        return "it is not valid JSON";
    struct access access = {
        .time = string_at(object, "time"),
        .site = string_at(object, "site"),
        .host = string_at(object, "host"),
        .method = string_at(object, "method"),
        .target = string_at(object, "target"),
        .result = string_at(object, "cache"),
        .detail = string_at(object, "detail"),
        .cut_short = json_is_false(json_object_get(object, "complete")),
    };
    bool valid = json_object_get(object, "method") && json_object_get(object, "target") &&
                 number_at(object, "status", &access.status) &&
                 number_at(object, "bytes", &access.bytes);
    *request = request_of(&access);
    json_decref(object);
    return valid ? NULL : "it lacks \"method\", \"target\", or a number in \"status\" or \"bytes\"";
}

/* Takes text in double quotes. A quote within it is escaped, or at least not followed by a blank.
 * Absent if there is none. */
static struct span take_quoted(struct span *rest)
{
    struct span text = span_trim(*rest);
    if (!span_skip(&text, SPAN("\"")))
        return SPAN_ABSENT;
    for (size_t i = 0; i < text.length; i += text.data[i] == '\\' ? 2 : 1) {
        if (text.data[i] == '"' && (i + 1 == text.length || ascii_is_blank(text.data[i + 1]))) {
            *rest = span_after(text, i + 1);
            return span_first(text, i);
        }
    }
    return SPAN_ABSENT;
}

/* Apache's vhost_combined puts the host before the usual three words, and syslog its own before. */
static struct span virtual_host(struct span before_time)
{
    struct span words[4] = {0};
    for (struct span word; (word = span_take_word(&before_time)).length > 0;) {
        memmove(words, words + 1, sizeof words - sizeof *words);
        words[COUNT_OF(words) - 1] = word;
    }
    struct span port = words[0];
    span_cut(&port, ':');
    uint64_t number;
    return port.data && span_to_number(port, &number) ? words[0] : SPAN("");
}

/* After the referrer and the user agent, Larder adds the site, the result and the seconds taken. */
static void read_larder_fields(struct span rest, struct access *access)
{
    take_quoted(&rest);
    take_quoted(&rest);
    struct span site = span_take_word(&rest);
    struct span result = span_take_word(&rest);
    if (is_one_of(result, "hit stale revalidated collapsed miss pass error local")) {
        access->site = site;
        access->result = result;
    }
}

static const char *parse_combined(struct span line, struct logged_request *request)
{
    struct access access = {.host = virtual_host(span_cut(&line, '['))};
    access.time = span_cut(&line, ']');
    struct span request_line = line.data ? take_quoted(&line) : SPAN_ABSENT;
    if (!request_line.data)
        return "no request in quotes follows the time";
    access.method = span_take_word(&request_line);
    access.target = span_trim(request_line);
    const char *space = memrchr(access.target.data, ' ', access.target.length);
    struct span protocol =
        space ? span_between(space, access.target.data + access.target.length) : SPAN("");
    if (span_skip(&protocol, SPAN(" HTTP/")))
        access.target = span_trim(span_between(access.target.data, space));

    struct span status = span_take_word(&line);
    if (status.length != 3 || !span_to_number(status, &access.status))
        return "the status is not three digits";
    struct span bytes = span_take_word(&line);
    if (!span_equal(bytes, SPAN("-")) && !span_to_number(bytes, &access.bytes))
        return "the size is not a whole number";
    read_larder_fields(line, &access);
    *request = request_of(&access);
    return NULL;
}

/* As log_time reads it: with its date, and with a point where a spreadsheet has a comma. */
static void copy_time(struct logged_request *request, struct span date, struct span time)
{
    bool is_time_of_day = time.length > 2 && span_contains(span_first(time, 3), ':');
    /* A spreadsheet may save a date as a count of days, which must not pass for seconds. */
    struct span rest = date;
    bool has_instant =
        span_contains(date, ':') || span_take_while(&rest, ascii_is_digit).length >= 10;
    if (date.length > 0 && is_time_of_day)
        (void)snprintf(request->time, sizeof request->time, "%.*s %.*s", SPAN_ARGS(date),
                       SPAN_ARGS(time));
    else
        copy_text(request->time, sizeof request->time, has_instant ? date : time);
    char *comma = strchr(request->time, ',');
    if (comma)
        *comma = '.';
}

static const char *parse_row(const struct columns *columns, bool has_header, struct span line,
                             struct logged_request *request)
{
    struct span values[ROLE_COUNT];
    if (!columns_read_row(columns, line, values))
        return has_header ? "it has more columns than the header"
                          : "it has more columns than TIME ID SIZE, and no header row names them";
    if (values[ROLE_ID].length == 0 || values[ROLE_SIZE].length == 0)
        return has_header ? "its object or its size is missing"
                          : "it has fewer columns than TIME ID SIZE";
    struct access access = {.site = values[ROLE_SITE],
                            .host = values[ROLE_HOST],
                            .method = values[ROLE_METHOD],
                            .target = values[ROLE_ID],
                            .query = values[ROLE_QUERY]};
    if (access.method.length == 0 || span_equal_nocase(access.method, SPAN("GET")))
        access.method = SPAN("GET");
    /* A column of that name may hold a cache's HIT or MISS instead. */
    if (!read_whole(values[ROLE_STATUS], &access.status) || access.status < 100)
        access.status = 200;
    bool has_no_body = has_header && span_equal(values[ROLE_SIZE], SPAN("-"));
    if (!has_no_body && !read_whole(values[ROLE_SIZE], &access.bytes))
        return "the size is not a whole number";
    *request = request_of(&access);
    /* Policies sample by key, so the published results depend on a plain trace's keys. */
    if (!values[ROLE_SITE].data && !values[ROLE_HOST].data && !values[ROLE_QUERY].data)
        request->key = extend_key(0, access.target);
    copy_time(request, values[ROLE_DATE], values[ROLE_TIME]);
    return NULL;
}

static const char *parse_trace(struct span line, struct logged_request *request)
{
    /* Whatever follows the time separates the columns, as a spreadsheet may have saved them. */
    size_t end = 0;
    size_t digits = 0;
    for (; end < line.length && line.data[end] && strchr(NUMBER_CHARACTERS "\"", line.data[end]);
         end++)
        digits += ascii_is_digit(line.data[end]);
    struct span rest = span_trim(span_after(line, end));
    char separator = ' ';
    if (span_skip(&rest, SPAN(",")) || span_skip(&rest, SPAN(";")))
        separator = rest.data[-1];
    if (digits == 0 || end == line.length || (separator == ' ' && !ascii_is_blank(line.data[end])))
        return "it is not TIME ID SIZE, a combined log line or JSON";
    struct columns columns = columns_of_plain_trace(separator);
    return parse_row(&columns, false, line, request);
}

#define FOREIGN(log) \
    "it looks like " log ", which is not read; convert it to CSV with the header time,url,size"

/* For a line that could not be read. NULL if it is of no log that is known here. */
static const char *name_foreign_log(struct span line)
{
    static const struct {
        struct span shape;
        const char *problem;
    } logs[] = {
        {SPAN_INIT("*] * */* */*/*/*/* *\"*"), FOREIGN("HAProxy's log")},
        {SPAN_INIT("*.* TCP_*/* */*"), FOREIGN("Squid's log")},
        {SPAN_INIT("*Z app/*/* \"*"), FOREIGN("an AWS load balancer's log")},
        {SPAN_INIT("{*\"request\":*\"uri\":*"), FOREIGN("Caddy's log")},
        {SPAN_INIT("{*\"ClientRequest*"), FOREIGN("Cloudflare's log")},
        {SPAN_INIT("{*\"RequestPath\":*"), FOREIGN("Traefik's log")},
        {SPAN_INIT("* *[*]: *"), "it has a syslog prefix; remove that with sed 's/^[^]]*]: //'"},
    };
    for (size_t i = 0; i < COUNT_OF(logs); i++) {
        if (span_matches_glob(line, logs[i].shape))
            return logs[i].problem;
    }
    return NULL;
}

static const char *parse_request(const struct columns *header, struct span line,
                                 struct logged_request *request)
{
    const char *problem = header->problem;
    if (!problem && header->count > 0 && !(problem = parse_row(header, true, line, request)))
        return NULL;
    struct span text = span_trim(line);
    if (header->allows_plain_rows && !parse_trace(text, request))
        return NULL;
    bool is_json = text.data[0] == '{';
    if (!is_json && !memmem(text.data, text.length, " [", 2))
        return problem ? problem : parse_trace(text, request);
    const char *own = is_json ? parse_json(text, request) : parse_combined(text, request);
    return own && problem ? problem : own;
}

/* Spreadsheets save an empty row as its separators, and DOS tools end a file with Control-Z. */
static bool is_filler(char c)
{
    return span_contains(SPAN(" \t,;\"\x1A"), c);
}

/* Lines that are not requests. Further down, a header is more likely a stray line, unless files
 * that each have one were joined. */
static bool read_preamble(struct log_file *file, struct span line)
{
    struct columns header;
    if (span_matches_glob(line, SPAN("sep=*")) && line.length == strlen("sep=;"))
        return true;
    if ((file->has_requests && file->header.count == 0) || !columns_read_header(&header, line) ||
        (file->has_requests && header.problem))
        return false;
    file->header = header;
    return true;
}

const char *log_parse(struct log_file *file, struct span line, struct logged_request *request)
{
    request->key = 0;
    struct span comment = span_trim(line);
    if (span_is_all(line, is_filler))
        return NULL;
    if (span_matches_glob(comment, SPAN("#Fields:* cs-*"))) {
        file->header = (struct columns){.problem = FOREIGN("a W3C log, as of IIS or CloudFront")};
        return NULL;
    }
    if (span_skip(&comment, SPAN("#"))) {
        if (!file->has_requests && file->header.count == 0)
            columns_read_comment(&file->header, comment);
        return NULL;
    }
    const char *problem = parse_request(&file->header, line, request);
    if (!problem) {
        file->has_requests = true;
        return request->bytes > SIZE_LIMIT ? "the size is over 256T" : NULL;
    }
    request->key = 0;
    const char *foreign = name_foreign_log(line);
    if (foreign || !read_preamble(file, line))
        return foreign ? foreign : problem;
    return file->header.allows_plain_rows
               ? "it does not name one object and one size, so only rows of TIME ID SIZE are read"
               : NULL;
}

/* What follows the seconds: perhaps a fraction, and then the zone. */
static double seconds_of(struct tm date, const char *rest)
{
    char *zone = (char *)rest;
    double fraction = *rest == '.' ? strtod(rest, &zone) : 0;
    struct tm offset = {0};
    strptime(zone, " %z", &offset);
    /* strtod also takes an exponent. */
    return fraction <= 1 ? (double)(timegm(&date) - offset.tm_gmtoff) + fraction : NAN;
}

/* A present-day time has 10 digits in seconds since 1970, and 13, 16 or 19 in a finer unit. */
static double in_seconds(double time)
{
    static const double units[] = {1e3, 1e6, 1e9};
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (time / units[i] >= 1e9 && time / units[i] < 1e10)
            return time / units[i];
    }
    return time;
}

double log_time(const struct logged_request *request)
{
    static const char *const formats[] = {"%d/%b/%Y:%H:%M:%S", "%Y-%m-%dT%H:%M:%S",
                                          "%Y-%m-%d %H:%M:%S", "%Y/%m/%d %H:%M:%S"};
    char *end;
    double number = strtod(request->time, &end);
    if (end > request->time && *end == '\0')
        return isfinite(number) ? in_seconds(number) : NAN;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct tm date = {0};
        const char *rest = strptime(request->time, formats[i], &date);
        if (rest)
            return seconds_of(date, rest);
    }
    return NAN;
}
