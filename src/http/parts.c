#include "http/parts.h"

void parts_init(struct request_parts *parts)
{
    memset(parts, 0, offsetof(struct request_parts, text_storage));
    parts->text = BUFFER_IN(parts->text_storage);
}

void parts_free(struct request_parts *parts)
{
    buffer_free(&parts->text);
    buffer_free(&parts->cookies);
}

static struct pseudo_field *find_pseudo_field(struct request_parts *parts, struct span name)
{
    return span_equal(name, SPAN(":method"))      ? &parts->method
           : span_equal(name, SPAN(":path"))      ? &parts->path
           : span_equal(name, SPAN(":scheme"))    ? &parts->scheme
           : span_equal(name, SPAN(":authority")) ? &parts->authority
                                                  : NULL;
}

static const struct fault *add_pseudo_field(struct request_parts *parts, struct span name,
                                            struct span value)
{
    struct pseudo_field *field = find_pseudo_field(parts, name);
    if (!field || field->present || parts_size(parts) > parts->fields_start)
        return BAD_REQUEST("A pseudo-field is unknown, repeated or out of place.");
    if (value.length > TARGET_LIMIT)
        return field == &parts->path ? TARGET_TOO_LONG : FIELDS_TOO_LARGE;
    *field = (struct pseudo_field){true, (uint32_t)parts->text.length, (uint32_t)value.length};
    buffer_append(&parts->text, value);
    parts->fields_start = parts->text.length;
    return NULL;
}

static const struct fault *add_field(struct request_parts *parts, struct span name,
                                     struct span value)
{
    size_t line_length = name.length + value.length + strlen(": \r\n");
    if (parts_size(parts) - parts->fields_start + line_length > REQUEST_FIELDS_LIMIT)
        return FIELDS_TOO_LARGE;
    /* The lines are checked later, so here it is enough that each field makes just one. */
    if (!is_token(name) || span_contains(value, '\n'))
        return BAD_REQUEST("A field's name is not a token, or its value has a line break.");
    if (!span_equal(name, SPAN("cookie"))) {
        field_append(&parts->text, name, value);
    } else if (value.length > 0) { /* RFC 9113 section 8.2.3 */
        buffer_append(&parts->cookies, parts->cookies.length > 0 ? SPAN("; ") : SPAN(""));
        buffer_append(&parts->cookies, value);
    }
    return NULL;
}

void parts_add(struct request_parts *parts, struct span name, struct span value)
{
    if (parts->fault)
        return;
    bool pseudo = name.length > 0 && name.data[0] == ':';
    parts->fault = pseudo ? add_pseudo_field(parts, name, value) : add_field(parts, name, value);
}

static struct span value_of(const struct request_parts *parts, struct pseudo_field field)
{
    return field.present ? (struct span){parts->text.data + field.start, field.length}
                         : SPAN_ABSENT;
}

const struct fault *parts_finish(struct request_parts *parts, bool has_body,
                                 struct request *request)
{
    if (parts->cookies.length > 0)
        field_append(&parts->text, SPAN("cookie"), buffer_span(&parts->cookies));
    *request = (struct request){.version = 20};
    if (parts->text.failed || parts->cookies.failed)
        return OUT_OF_MEMORY;
    request->method_name = value_of(parts, parts->method);
    request->method = method_identify(request->method_name);
    request->host = value_of(parts, parts->authority);
    bool connects = request->method == METHOD_CONNECT;
    request->target = connects ? request->host : value_of(parts, parts->path);
    if (parts->fault)
        return parts->fault;
    struct span scheme = value_of(parts, parts->scheme);
    if (!connects && !span_equal_nocase(scheme, SPAN("https")) &&
        !span_equal_nocase(scheme, SPAN("http")))
        return BAD_REQUEST("The scheme is neither http nor https.");
    return request_assemble(request, span_after(buffer_span(&parts->text), parts->fields_start),
                            has_body);
}
