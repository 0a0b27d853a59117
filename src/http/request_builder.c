#include "http/request_builder.h"

void request_builder_init(struct request_builder *builder)
{
    memset(builder, 0, offsetof(struct request_builder, text_storage));
    builder->text = BUFFER_IN(builder->text_storage);
}

void request_builder_free(struct request_builder *builder)
{
    buffer_free(&builder->text);
    buffer_free(&builder->cookies);
}

static size_t fields_size(const struct request_builder *builder)
{
    return builder->text.length - builder->fields_start + builder->cookies.length;
}

static struct pseudo_field *find_pseudo_field(struct request_builder *builder, struct span name)
{
    return span_equal(name, SPAN(":method"))      ? &builder->method
           : span_equal(name, SPAN(":path"))      ? &builder->path
           : span_equal(name, SPAN(":scheme"))    ? &builder->scheme
           : span_equal(name, SPAN(":authority")) ? &builder->authority
                                                  : NULL;
}

static const struct local_response *add_pseudo_field(struct request_builder *builder,
                                                     struct span name, struct span value)
{
    struct pseudo_field *field = find_pseudo_field(builder, name);
    if (!field || field->present || fields_size(builder) > 0)
        return BAD_REQUEST("A pseudo-field is unknown, repeated or out of place.");
    if (value.length > TARGET_LIMIT)
        return field == &builder->path ? TARGET_TOO_LONG : FIELDS_TOO_LARGE;
    *field = (struct pseudo_field){true, (uint32_t)builder->text.length, (uint32_t)value.length};
    buffer_append(&builder->text, value);
    builder->fields_start = builder->text.length;
    return NULL;
}

static const struct local_response *add_field(struct request_builder *builder, struct span name,
                                              struct span value)
{
    size_t line_length = name.length + value.length + strlen(": \r\n");
    if (fields_size(builder) + line_length > REQUEST_FIELDS_LIMIT)
        return FIELDS_TOO_LARGE;
    /* request_assemble validates the lines. This only ensures that a field makes exactly one. */
    if (!is_token(name) || span_contains(value, '\n'))
        return BAD_REQUEST("A field's name is not a token, or its value has a line break.");
    if (!span_equal(name, SPAN("cookie"))) {
        field_append(&builder->text, name, value);
    } else if (value.length > 0) { /* RFC 9113 section 8.2.3 */
        buffer_append(&builder->cookies, builder->cookies.length > 0 ? SPAN("; ") : SPAN(""));
        buffer_append(&builder->cookies, value);
    }
    return NULL;
}

void request_builder_add(struct request_builder *builder, struct span name, struct span value)
{
    if (builder->error)
        return;
    bool pseudo = name.length > 0 && name.data[0] == ':';
    builder->error =
        pseudo ? add_pseudo_field(builder, name, value) : add_field(builder, name, value);
}

static struct span value_of(const struct request_builder *builder, struct pseudo_field field)
{
    return field.present ? (struct span){builder->text.data + field.start, field.length}
                         : SPAN_ABSENT;
}

const struct local_response *request_builder_finish(struct request_builder *builder, bool has_body,
                                                    struct request *request)
{
    if (builder->cookies.length > 0)
        field_append(&builder->text, SPAN("cookie"), buffer_span(&builder->cookies));
    *request = (struct request){.version = 20};
    if (builder->text.failed || builder->cookies.failed)
        return OUT_OF_MEMORY;
    request->method_name = value_of(builder, builder->method);
    request->method = method_identify(request->method_name);
    request->host = value_of(builder, builder->authority);
    bool connects = request->method == METHOD_CONNECT;
    request->target = connects ? request->host : value_of(builder, builder->path);
    if (builder->error)
        return builder->error;
    struct span scheme = value_of(builder, builder->scheme);
    if (!connects && !span_equal_nocase(scheme, SPAN("https")) &&
        !span_equal_nocase(scheme, SPAN("http")))
        return BAD_REQUEST("The scheme is neither http nor https.");
    return request_assemble(request, span_after(buffer_span(&builder->text), builder->fields_start),
                            has_body);
}
