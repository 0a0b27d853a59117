#include "cmd/plan/logs/log_formats.h"

#include <jansson.h>
#include <math.h>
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
    copy_text(request.site, sizeof request.site,
              access->site.length > 0 ? access->site : access->host);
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

/* Apache's vhost_combined puts the host before the usual three words. */
static struct span virtual_host(struct span before_time)
{
    struct span first = span_take_word(&before_time);
    int others = 0;
    while (span_take_word(&before_time).length > 0)
        others++;
    struct span port = first;
    span_cut(&port, ':');
    uint64_t number;
    return others == 3 && port.data && span_to_number(port, &number) ? first : SPAN("");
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

static struct span take_column(struct span *rest, char separator)
{
    if (!rest->data)
        return SPAN("");
    return span_unquote(separator == ' ' ? span_take_word(rest)
                                         : span_trim(span_cut(rest, separator)));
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

    struct span name = take_column(&rest, separator);
    struct span size = take_column(&rest, separator);
    while (rest.length > 0)
        if (take_column(&rest, separator).length > 0)
            return "it has more columns than TIME ID SIZE";
    if (name.length == 0 || size.length == 0)
        return "it has fewer columns than TIME ID SIZE";
    *request = (struct logged_request){.key = extend_key(0, name), .use = USE_WHOLE};
    copy_text(request->time, sizeof request->time, span_first(line, end));
    return read_whole(size, &request->bytes) ? NULL : "the size is not a whole number";
}

const char *log_parse(struct span line, struct logged_request *request)
{
    bool is_json = line.length > 0 && line.data[0] == '{';
    bool has_time_in_brackets = memmem(line.data, line.length, " [", 2);
    const char *problem = is_json                ? parse_json(line, request)
                          : has_time_in_brackets ? parse_combined(line, request)
                                                 : parse_trace(line, request);
    return !problem && request->bytes > SIZE_LIMIT ? "the size is over 256T" : problem;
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

double log_time(const struct logged_request *request)
{
    static const char *const formats[] = {"%d/%b/%Y:%H:%M:%S", "%Y-%m-%dT%H:%M:%S"};
    const char *text = request->time + (request->time[0] == '"');
    char *end;
    double number = strtod(text, &end);
    if (end > text && (*end == '\0' || *end == '"'))
        return isfinite(number) ? number : NAN;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct tm date = {0};
        const char *rest = strptime(text, formats[i], &date);
        if (rest)
            return seconds_of(date, rest);
    }
    return NAN;
}
