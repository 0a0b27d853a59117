#include "http/response.h"

#include "base/duration.h"
#include "http/repair.h"

bool response_gather_line(struct buffer *head, struct span line)
{
    line = span_cut(&line, '\n');
    if (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    if (line.length == 0)
        return true;
    bool folded = ascii_is_blank(line.data[0]) && head_fields(buffer_span(head)).text.length > 0;
    if (folded && !head->failed) {
        head->length -= 2;
        buffer_append_char(head, ' ');
        line = span_trim(line);
    }
    buffer_append(head, line);
    buffer_append(head, SPAN("\r\n"));
    return false;
}

static bool parse_status_line(struct response *response, struct span line, int *minor)
{
    int major;
    uint64_t status;
    if (!take_version(&line, &major, minor) || major != 1 || !span_skip(&line, SPAN(" ")))
        return false;
    line.length--; /* the CR */
    span_take_while(&line, ascii_is_blank);
    struct span code = span_take_while(&line, ascii_is_digit);
    if (code.length != 3 || !span_to_number(code, &status) || status < 100)
        return false;
    span_skip(&line, SPAN(" "));
    response->status = (int)status;
    response->reason = is_field_text(line) ? line : SPAN("");
    /* Some parsers end the line at a bare CR, and would read a field after it. */
    return !span_contains(line, '\r');
}

static bool connection_names_caching_field(const struct fields *fields)
{
    struct field_cursor cursor = fields_open(fields, FIELD_CONNECTION);
    for (struct span name; cursor_next_member(&cursor, &name);) {
        if (!connection_option_is_usual(name) && field_may_concern_caching(name, SPAN("")))
            return true;
    }
    return false;
}

static const char *parse_fields(struct response *response, struct span text, char *storage)
{
    if (fields_check(text, &response->fields)) {
        response->repaired = true;
        if (!fields_repair(&text, storage, &response->unsafe_to_store))
            return "A malformed line leaves the body's length in doubt.";
        const struct local_response *error = fields_check(text, &response->fields);
        if (error)
            return error->message;
    }
    response->unsafe_to_store |= connection_names_caching_field(&response->fields);
    return fields_drop_connection_options(&response->fields, storage) ? NULL
                                                                      : OUT_OF_MEMORY->message;
}

static const char *parse_framing(struct response *response, int minor, char *storage)
{
    enum framing_kind kind = fields_framing(&response->fields, &response->length);
    if (kind == FRAMING_AMBIGUOUS && fields_merge_lengths(&response->fields, storage))
        kind = fields_framing(&response->fields, &response->length);
    response->chunked = kind == FRAMING_CHUNKED;
    if (kind == FRAMING_AMBIGUOUS || (response->chunked && minor == 0))
        return "The body's length is ambiguous.";
    if (kind == FRAMING_OTHER_CODING || kind == FRAMING_UNCHUNKED)
        return "It has a transfer coding other than chunked.";
    return NULL;
}

const char *response_parse(struct response *response, struct buffer *head)
{
    *response = (struct response){0};
    struct span rest = buffer_span(head);
    int minor;
    if (!parse_status_line(response, span_cut(&rest, '\n'), &minor))
        return "The status line is not HTTP/1.x and a three-digit status.";
    char *storage = head->data + (rest.data - head->data);
    const char *problem = parse_fields(response, rest, storage);
    if (problem)
        return problem;
    problem = parse_framing(response, minor, storage);
    if (!problem || status_has_body(response->status))
        return problem;
    /* A response with this status has no body, whatever its framing says (RFC 9112 section 6.3). */
    response->repaired = true;
    fields_drop_framing(&response->fields, storage);
    return parse_framing(response, minor, storage);
}

int64_t response_keep_alive(const struct response *response)
{
    int64_t limit = response->repaired ? 0 : INT64_MAX;
    struct field_cursor cursor = fields_open(&response->fields, FIELD_KEEP_ALIVE);
    for (struct span value; cursor_next_member(&cursor, &value);) {
        uint64_t seconds;
        if (span_equal_nocase(span_trim(span_cut(&value, '=')), SPAN("timeout")) &&
            span_to_number(span_unquote(span_trim(span_cut(&value, ';'))), &seconds))
            limit = MIN(limit, (int64_t)MIN(seconds, INT32_MAX) * SECOND);
    }
    return limit;
}

struct span status_reason(int status)
{
    static const struct {
        int status;
        const char *reason;
    } reasons[] = {
        {100, "Continue"},
        {200, "OK"},
        {201, "Created"},
        {202, "Accepted"},
        {206, "Partial Content"},
        {301, "Moved Permanently"},
        {304, "Not Modified"},
        {308, "Permanent Redirect"},
        {400, "Bad Request"},
        {401, "Unauthorized"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {405, "Method Not Allowed"},
        {408, "Request Timeout"},
        {409, "Conflict"},
        {411, "Length Required"},
        {412, "Precondition Failed"},
        {413, "Content Too Large"},
        {414, "URI Too Long"},
        {416, "Range Not Satisfiable"},
        {417, "Expectation Failed"},
        {421, "Misdirected Request"},
        {422, "Unprocessable Content"},
        {429, "Too Many Requests"},
        {431, "Request Header Fields Too Large"},
        {500, "Internal Server Error"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {504, "Gateway Timeout"},
        {505, "HTTP Version Not Supported"},
        {508, "Loop Detected"},
    };
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        if (reasons[i].status == status)
            return span_of(reasons[i].reason);
    }
    return SPAN("");
}

void status_line_append(struct buffer *out, int status, struct span reason)
{
    buffer_append(out, SPAN("HTTP/1.1 "));
    buffer_append_number(out, status);
    buffer_append_char(out, ' ');
    buffer_append(out, reason);
    buffer_append(out, SPAN("\r\n"));
}
