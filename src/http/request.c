#include "http/request.h"

#include "base/assert.h"

#define REQUEST_LINE_LIMIT (TARGET_LIMIT + KIB)
#define EMPTY_LINES_LIMIT 64

#define BAD_REQUEST_LINE \
    BAD_REQUEST("The request line is not a method, a target and a version, one space apart.")

enum method method_identify(struct span name)
{
    static const struct span names[] = {
        [METHOD_GET] = SPAN_INIT("GET"),         [METHOD_HEAD] = SPAN_INIT("HEAD"),
        [METHOD_OPTIONS] = SPAN_INIT("OPTIONS"), [METHOD_TRACE] = SPAN_INIT("TRACE"),
        [METHOD_PUT] = SPAN_INIT("PUT"),         [METHOD_DELETE] = SPAN_INIT("DELETE"),
        [METHOD_POST] = SPAN_INIT("POST"),       [METHOD_CONNECT] = SPAN_INIT("CONNECT"),
        [METHOD_PURGE] = SPAN_INIT("PURGE"),
    };
    for (size_t method = METHOD_GET; method < COUNT_OF(names); method++) {
        if (span_equal(name, names[method]))
            return method;
    }
    return METHOD_OTHER;
}

bool method_is_safe(enum method method)
{
    return method == METHOD_GET || method == METHOD_HEAD || method == METHOD_OPTIONS ||
           method == METHOD_TRACE;
}

bool method_is_idempotent(enum method method)
{
    return method_is_safe(method) || method == METHOD_PUT || method == METHOD_DELETE;
}

bool request_copy(struct request *to, const struct request *from, struct buffer *storage)
{
    *to = *from;
    struct span *spans[] = {&to->method_name,    &to->target,         &to->host,
                            &to->authority.host, &to->authority.port, &to->fields.text,
                            &to->client,         &to->server_name,    &to->proxy};
    size_t total = 1; /* so that even empty spans have somewhere to point */
    for (size_t i = 0; i < COUNT_OF(spans); i++)
        total += spans[i]->length;
    if (!buffer_reserve(storage, total))
        return false;
    for (size_t i = 0; i < COUNT_OF(spans); i++) {
        const char *copy = storage->data + storage->length;
        buffer_append(storage, *spans[i]);
        if (spans[i]->data)
            spans[i]->data = copy;
    }
    return true;
}

static const struct local_response *check_progress(const struct head_scanner *scanner,
                                                   struct span input)
{
    if (scanner->fields > 0 && scanner->seen - scanner->fields > REQUEST_FIELDS_LIMIT + 2)
        return FIELDS_TOO_LARGE;
    if (scanner->start > EMPTY_LINES_LIMIT)
        return BAD_REQUEST_LINE;
    if (scanner->fields > 0)
        return NULL;
    /* Refuse other protocols, such as TLS, at their first byte: no newline may ever come. */
    struct span first = span_first(span_after(input, scanner->start), 1);
    if (input.length > scanner->start && first.data[0] != '\r' && !is_token(first))
        return BAD_REQUEST_LINE;
    return scanner->seen - scanner->start > REQUEST_LINE_LIMIT ? TARGET_TOO_LONG : NULL;
}

const struct local_response *request_scan(struct head_scanner *scanner, struct span input)
{
    DEBUG_ASSERT(scanner->start <= scanner->line && scanner->line <= scanner->seen);
    while (scanner->end == 0 && scanner->seen < input.length) {
        const char *newline =
            memchr(input.data + scanner->seen, '\n', input.length - scanner->seen);
        scanner->seen = newline ? (size_t)(newline - input.data) + 1 : input.length;
        const struct local_response *error = check_progress(scanner, input);
        if (error || !newline)
            return error;

        size_t length = scanner->seen - scanner->line;
        scanner->line = scanner->seen;
        if (length < 2 || newline[-1] != '\r')
            return BAD_REQUEST("A line ends in a bare LF.");
        if (length == 2 && scanner->fields > 0)
            scanner->end = scanner->seen;
        else if (length == 2)
            scanner->start = scanner->seen; /* RFC 9112 section 2.2 */
        else if (scanner->fields == 0)
            scanner->fields = scanner->seen;
    }
    return NULL;
}

static const struct local_response *check_target(struct span target)
{
    if (target.length > TARGET_LIMIT)
        return TARGET_TOO_LONG;
    if (!is_field_text(target) || span_contains(target, '\t'))
        return BAD_REQUEST("The request target has a control character.");
    return NULL;
}

/* Whether the target can be passed on as it is, because it is not an absolute URL. */
static bool has_plain_target(const struct request *request)
{
    bool asterisk = request->method == METHOD_OPTIONS && span_equal(request->target, SPAN("*"));
    return request->target.data[0] == '/' || asterisk || request->method == METHOD_CONNECT;
}

static const struct local_response *parse_request_line(struct request *request, struct span line)
{
    request->method_name = span_cut(&line, ' ');
    request->method = method_identify(request->method_name);
    request->target = span_cut(&line, ' ');
    int major;
    int minor;
    if (!is_token(request->method_name) || request->target.length == 0 ||
        !take_version(&line, &major, &minor) || !span_equal(line, SPAN("\r")))
        return BAD_REQUEST_LINE;
    if (major != 1)
        return LOCAL_RESPONSE(505, "version", "Only HTTP/1.0 and HTTP/1.1 are spoken here.");
    request->version = minor == 0 ? 10 : 11;
    return check_target(request->target);
}

/* Turns an absolute-form target, which lies in `head`, into a host and an origin-form target. */
static const struct local_response *split_absolute_target(struct request *request, char *head)
{
    bool secure;
    struct span rest = request->target;
    if (!uri_take_origin(&rest, &secure, &request->host) || request->host.length == 0)
        return BAD_REQUEST("The request target is neither a path nor an http URL.");
    if (rest.length == 0 && request->method == METHOD_OPTIONS) {
        rest = SPAN("*"); /* RFC 9112 section 3.2.4 */
    } else if (rest.length == 0 || rest.data[0] != '/') {
        /* The path lacks its slash. To make room, move the host back over the "/" before it. */
        char *host = head + (request->host.data - head) - 1;
        memmove(host, request->host.data, request->host.length);
        host[request->host.length] = '/';
        request->host.data = host;
        rest = (struct span){rest.data - 1, rest.length + 1};
    }
    request->target = rest;
    return NULL;
}

/* A host from :authority must agree with any Host field (RFC 9113 section 8.3.1). */
static const struct local_response *read_host_field(struct request *request)
{
    struct field_cursor cursor = fields_open(&request->fields, FIELD_HOST);
    struct span value;
    if (cursor_next_value(&cursor, &value)) {
        if (request->host.data && !span_equal_nocase(request->host, value))
            return BAD_REQUEST("The Host field differs from :authority.");
        request->host = value;
    }
    if (!request->host.data && request->version > 10)
        return BAD_REQUEST("HTTP/1.1 requires a Host field.");
    if (cursor_next_value(&cursor, &value))
        return BAD_REQUEST("There are two Host fields.");
    if (!authority_parse(request->host, &request->authority))
        return BAD_REQUEST("The Host field is not a host with an optional port.");
    return NULL;
}

static const struct local_response *find_host(struct request *request, char *head)
{
    const struct local_response *error = read_host_field(request);
    if (error || has_plain_target(request))
        return error;
    error = split_absolute_target(request, head);
    if (!error && !authority_parse(request->host, &request->authority))
        return BAD_REQUEST("The URL's authority is not a host with an optional port.");
    return error;
}

/* RFC 9112 sections 6.1 and 6.3. */
static const struct local_response *find_framing(struct request *request)
{
    enum framing_kind kind = fields_framing(&request->fields, &request->body_length);
    request->declares_body = kind != FRAMING_NONE;
    switch (kind) {
    case FRAMING_NONE:
        request->body_length = 0;
        return NULL;
    case FRAMING_LENGTH:
        return NULL;
    case FRAMING_CHUNKED:
        return request->version > 10 ? NULL : BAD_REQUEST("HTTP/1.0 has no Transfer-Encoding.");
    case FRAMING_OTHER_CODING:
        return LOCAL_RESPONSE(501, "transfer-coding",
                              "The only transfer coding supported is chunked.");
    case FRAMING_UNCHUNKED:
        return BAD_REQUEST("Transfer-Encoding does not end in chunked.");
    case FRAMING_AMBIGUOUS:
        break;
    }
    return BAD_REQUEST("The body's length is ambiguous: give one Content-Length that is a number, "
                       "or chunked once.");
}

const struct local_response *request_parse(struct request *request, char *head, size_t length)
{
    DEBUG_ASSERT(length >= 4 && memcmp(head + length - 4, "\r\n\r\n", 4) == 0);
    *request = (struct request){0};
    struct span rest = {head, length - 2};
    const struct local_response *error = parse_request_line(request, span_cut(&rest, '\n'));
    if (!error)
        error = fields_check(rest, &request->fields);
    if (!error && !fields_drop_connection_options(&request->fields, head + (rest.data - head)))
        error = OUT_OF_MEMORY;
    if (!error)
        error = find_host(request, head);
    return error ? error : find_framing(request);
}

const struct local_response *request_assemble(struct request *request, struct span fields,
                                              bool has_body)
{
    if (!is_token(request->method_name) || request->target.length == 0 ||
        span_contains(request->target, ' ') || !has_plain_target(request))
        return BAD_REQUEST("The method is not a token, or the target is not a path.");
    const struct local_response *error = check_target(request->target);
    if (!error)
        error = fields_check(fields, &request->fields);
    if (!error)
        error = read_host_field(request);
    if (!error)
        error = find_framing(request);
    if (!error && has_body && !request->declares_body) {
        request->declares_body = true;
        request->body_length = LENGTH_UNKNOWN;
    }
    return error;
}
