#include "http/forwarded.h"

#define HOST_FIELD SPAN("X-Forwarded-Host")
#define PORT_FIELD SPAN("X-Forwarded-Port")
#define SCHEME_FIELD SPAN("X-Forwarded-Proto")

bool field_is_forwarding(const struct field *field)
{
    struct span name = field->name;
    return field->id == FIELD_FORWARDED || span_skip_nocase(&name, SPAN("X-Forwarded-"));
}

static bool is_usual_in_name(char c)
{
    return ascii_is_alphanumeric(c) || c == '-';
}

bool field_mimics_forwarding(const struct field *field)
{
    if (span_is_all(field->name, is_usual_in_name))
        return false;
    char storage[64];
    struct buffer folded = BUFFER_IN(storage);
    field_name_fold(&folded, span_first(field->name, MIN(field->name.length, sizeof storage)));
    struct span name = buffer_span(&folded);
    return field_identify(name) == FIELD_SURROGATE_CAPABILITY ||
           span_skip(&name, SPAN("x-forwarded-"));
}

/* The value of a parameter in one element of Forwarded, or absent. `name` ends in "=". */
static struct span parameter_of(struct span element, struct span name)
{
    while (element.data) {
        struct span pair = span_trim(span_cut(&element, ';'));
        if (span_skip_nocase(&pair, name))
            return span_unquote(pair);
    }
    return SPAN_ABSENT;
}

/* The client's address and scheme. */

struct hop_cursor hops_open(const struct fields *fields)
{
    bool is_forwarded_field = !fields_have(fields, FIELD_X_FORWARDED_FOR);
    return (struct hop_cursor){
        .lines = fields_open(fields, is_forwarded_field ? FIELD_FORWARDED : FIELD_X_FORWARDED_FOR),
        .is_forwarded_field = is_forwarded_field,
    };
}

static struct span without_port(struct span node)
{
    if (span_skip(&node, SPAN("[")))
        return span_cut(&node, ']');
    struct span rest = node;
    struct span host = span_cut(&rest, ':');
    return span_contains(rest, ':') ? node : host;
}

bool hops_next(struct hop_cursor *cursor, struct span *address)
{
    struct span element = SPAN_ABSENT;
    while (element.length == 0) {
        if (!cursor->rest.data && !cursor_next_value(&cursor->lines, &cursor->rest))
            return false;
        element = span_trim(span_cut(&cursor->rest, ','));
    }
    *address =
        without_port(cursor->is_forwarded_field ? parameter_of(element, SPAN("for=")) : element);
    return true;
}

void forwarded_read_scheme(const struct fields *fields, bool *secure)
{
    struct field_cursor cursor = fields_open_named(fields, SCHEME_FIELD);
    struct span scheme;
    if (!cursor_next_member(&cursor, &scheme)) {
        struct span elements = fields_get(fields, FIELD_FORWARDED);
        scheme = parameter_of(span_cut(&elements, ','), SPAN("proto="));
    }
    if (span_equal_nocase(scheme, SPAN("https")) || span_equal_nocase(scheme, SPAN("wss")))
        *secure = true;
    else if (span_equal_nocase(scheme, SPAN("http")) || span_equal_nocase(scheme, SPAN("ws")))
        *secure = false;
}

/* Extras. */

static struct span scheme_of(const struct request *request)
{
    return request->secure ? SPAN("https") : SPAN("http");
}

static struct span port_of(const struct request *request)
{
    if (request->authority.port.length > 0)
        return request->authority.port;
    return scheme_default_port(request->secure);
}

/* Whether a field goes to the origin just as a trusted proxy wrote it. */
static bool is_passed_through(const struct field *field)
{
    return field_is_forwarding(field) && !field_mimics_forwarding(field) &&
           field->id != FIELD_FORWARDED && field->id != FIELD_X_FORWARDED_FOR &&
           !span_equal_nocase(field->name, SCHEME_FIELD);
}

/* Takes the next parameter of Forwarded, skipping the `for` and `by` that only name a hop. */
static bool next_parameter(struct span *rest, struct span *pair)
{
    while (rest->length > 0) {
        size_t length = 0;
        while (length < rest->length && rest->data[length] != ';' && rest->data[length] != ',')
            length++;
        struct span value = *pair = span_trim(span_first(*rest, length));
        *rest = span_after(*rest, MIN(length + 1, rest->length));
        bool hop = span_skip_nocase(&value, SPAN("for=")) || span_skip_nocase(&value, SPAN("by="));
        if (pair->length > 0 && (!hop || span_contains(value, '=')))
            return true;
    }
    return false;
}

static bool forwarded_field_has_extras(struct span value, const struct request *request)
{
    for (struct span pair; next_parameter(&value, &pair);) {
        struct span known = span_skip_nocase(&pair, SPAN("host="))    ? request->host
                            : span_skip_nocase(&pair, SPAN("proto=")) ? scheme_of(request)
                                                                      : SPAN_ABSENT;
        if (!known.data || !span_equal(span_unquote(pair), known))
            return true;
    }
    return false;
}

bool forwarded_has_extras(const struct request *request)
{
    /* Host and port may each be repeated once. A second copy would reach the origin as a list. */
    struct span host = request->host;
    struct span port = port_of(request);
    struct span rest = request->fields.text;
    for (struct field field; field_next(&rest, &field);) {
        if (field.id == FIELD_FORWARDED && forwarded_field_has_extras(field.value, request))
            return true;
        if (!is_passed_through(&field))
            continue;
        struct span *known = span_equal_nocase(field.name, HOST_FIELD)   ? &host
                             : span_equal_nocase(field.name, PORT_FIELD) ? &port
                                                                         : NULL;
        if (!known || !known->data || !span_equal(field.value, *known))
            return true;
        *known = SPAN_ABSENT;
    }
    return false;
}

void forwarded_append_extras(struct buffer *out, const struct request *request)
{
    struct span rest = request->fields.text;
    for (struct field field; field_next(&rest, &field);) {
        if (is_passed_through(&field)) {
            buffer_append_lower(out, field.name);
            buffer_printf(out, ":%.*s\r", SPAN_ARGS(field.value));
        }
        for (struct span pair; field.id == FIELD_FORWARDED && next_parameter(&field.value, &pair);)
            buffer_printf(out, ";%.*s\r", SPAN_ARGS(pair));
    }
}

/* For the origin. */

static void append_values(struct buffer *out, const struct fields *fields, enum field_id id)
{
    struct field_cursor cursor = fields_open(fields, id);
    for (struct span value; cursor_next_value(&cursor, &value);) {
        buffer_append(out, value);
        buffer_append(out, value.length > 0 ? SPAN(", ") : SPAN(""));
    }
}

void forwarded_append_hops(struct buffer *out, const struct request *request)
{
    if (!request->proxy.data) {
        buffer_append(out, request->client);
        return;
    }
    if (fields_have(&request->fields, FIELD_X_FORWARDED_FOR))
        append_values(out, &request->fields, FIELD_X_FORWARDED_FOR);
    else if (!span_equal(request->client, request->proxy))
        buffer_printf(out, "%.*s, ", SPAN_ARGS(request->client));
    buffer_append(out, request->proxy);
}

/* Appends the trusted proxy's fields, and returns whether X-Forwarded-Host was among them. */
static bool append_trusted_fields(struct buffer *out, const struct request *request)
{
    if (fields_have(&request->fields, FIELD_FORWARDED)) {
        buffer_append(out, SPAN("Forwarded: "));
        append_values(out, &request->fields, FIELD_FORWARDED);
        if (span_contains(request->proxy, ':'))
            buffer_printf(out, "for=\"[%.*s]\"\r\n", SPAN_ARGS(request->proxy));
        else if (span_equal(request->proxy, SPAN("unix")))
            buffer_append(out, SPAN("for=unknown\r\n"));
        else
            buffer_printf(out, "for=%.*s\r\n", SPAN_ARGS(request->proxy));
    }
    bool has_host = false;
    struct span rest = request->fields.text;
    for (struct field field; field_next(&rest, &field);) {
        if (is_passed_through(&field))
            buffer_append(out, field.line);
        has_host |= span_equal_nocase(field.name, HOST_FIELD);
    }
    return has_host;
}

void forwarded_append_fields(struct buffer *out, const struct request *request)
{
    bool has_host = request->proxy.data && append_trusted_fields(out, request);
    buffer_append(out, SPAN("X-Forwarded-For: "));
    forwarded_append_hops(out, request);
    buffer_append(out, SPAN("\r\n"));
    field_append(out, SCHEME_FIELD, scheme_of(request));
    if (!has_host && request->host.length > 0)
        field_append(out, HOST_FIELD, request->host);
}
