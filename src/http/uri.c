#include "http/uri.h"

static bool is_name_byte(char c)
{
    return ascii_is_alphanumeric(c) || (c != '\0' && strchr("-._~%", c));
}

static size_t host_length(struct span text)
{
    bool bracketed = text.length > 0 && text.data[0] == '[';
    size_t length = bracketed;
    while (length < text.length &&
           (is_name_byte(text.data[length]) || (bracketed && text.data[length] == ':')))
        length++;
    if (!bracketed)
        return length;
    return length < text.length && text.data[length] == ']' ? length + 1 : 0;
}

bool authority_parse(struct span text, struct authority *authority)
{
    struct span host = span_first(text, host_length(text));
    struct span port = span_after(text, host.length);
    uint64_t number = 0;
    if (port.length > 0 && !span_skip(&port, SPAN(":")))
        return false;
    if (port.length > 0 && !span_to_number(port, &number))
        return false;
    if (host.length > 0 && host.data[host.length - 1] == '.')
        host.length--;
    *authority = (struct authority){host, port};
    return host.length <= HOST_LIMIT && port.length <= 5 && number <= UINT16_MAX;
}

uint16_t authority_port(struct authority authority, bool secure)
{
    uint64_t port = 0;
    span_to_number(authority.port.length > 0 ? authority.port : scheme_default_port(secure), &port);
    return (uint16_t)port;
}

/* The length of what precedes the first '/', '?' or '#'. */
static size_t first_part_length(struct span uri)
{
    size_t length = 0;
    while (length < uri.length && !span_contains(SPAN("/?#"), uri.data[length]))
        length++;
    return length;
}

bool uri_has_scheme(struct span uri)
{
    return span_contains(span_first(uri, first_part_length(uri)), ':');
}

struct span uri_take_authority(struct span *uri)
{
    struct span authority = span_first(*uri, first_part_length(*uri));
    *uri = span_after(*uri, authority.length);
    return authority;
}

bool uri_take_origin(struct span *uri, bool *secure, struct span *authority)
{
    *secure = span_skip_nocase(uri, SPAN("https://"));
    if (!*secure && !span_skip_nocase(uri, SPAN("http://")))
        return false;
    *authority = uri_take_authority(uri);
    return true;
}

/* Appends the segments of `path` to a path that starts at `root` and ends in a slash. */
static void append_segments(struct buffer *out, size_t root, struct span path)
{
    while (path.data && !out->failed) {
        struct span segment = span_cut(&path, '/');
        if (span_equal(segment, SPAN(".."))) {
            if (out->length > root + 1)
                out->length--;
            while (out->data[out->length - 1] != '/')
                out->length--;
        } else if (!span_equal(segment, SPAN("."))) {
            buffer_append(out, segment);
            if (path.data)
                buffer_append_char(out, '/');
        }
    }
}

void target_resolve(struct buffer *out, struct span base, struct span reference)
{
    reference = span_cut(&reference, '#');
    struct span path = target_path(reference);
    struct span query = span_after(reference, path.length);
    if (path.length == 0) {
        buffer_append(out, query.length > 0 ? target_path(base) : base);
        buffer_append(out, query);
        return;
    }

    size_t root = out->length;
    buffer_append_char(out, '/');
    struct span directory = target_path(base);
    if (!span_skip(&path, SPAN("/")) && span_skip(&directory, SPAN("/"))) {
        while (directory.length > 0 && directory.data[directory.length - 1] != '/')
            directory.length--;
        append_segments(out, root, directory);
    }
    append_segments(out, root, path);
    buffer_append(out, query);
}

/* The byte for which the escape at `index` stands, or -1. */
static int escape_at(struct span text, size_t index)
{
    bool escape = text.data[index] == '%' && index + 2 < text.length;
    int high = escape ? ascii_hex_value(text.data[index + 1]) : -1;
    int low = escape ? ascii_hex_value(text.data[index + 2]) : -1;
    return high >= 0 && low >= 0 ? high * 16 + low : -1;
}

void percent_decode(struct buffer *out, struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        int byte = escape_at(text, i);
        buffer_append_char(out, (char)(byte >= 0 ? byte : text.data[i]));
        i += byte >= 0 ? 2 : 0;
    }
}

bool path_is_plain(struct span path)
{
    for (size_t i = 0; i < path.length; i++) {
        char byte = path.data[i];
        if (byte == '%' || byte == '\\' || byte == ';' || byte == '#' ||
            ((byte == '.' || byte == '/') && i > 0 && path.data[i - 1] == '/'))
            return false;
    }
    return true;
}

/* Does all that path_append_lenient does, except for removing dot segments. */
static void append_unescaped(struct buffer *out, struct span path)
{
    bool in_parameters = false;
    int last = 0;
    for (size_t i = 0; i < path.length && path.data[i] != '#'; i++) {
        int byte = escape_at(path, i);
        if (byte > ' ' && byte <= '~')
            i += 2;
        else
            byte = (unsigned char)path.data[i];
        byte = byte == '\\' ? '/' : byte;
        in_parameters = byte == ';' || (in_parameters && byte != '/');
        if (in_parameters || (byte == '/' && last == '/'))
            continue;
        buffer_append_char(out, (char)byte);
        last = byte;
    }
}

void path_append_lenient(struct buffer *out, struct span path)
{
    char storage[512];
    struct buffer unescaped = BUFFER_IN(storage);
    append_unescaped(&unescaped, path);
    struct span rest = buffer_span(&unescaped);
    size_t root = out->length;
    if (span_skip(&rest, SPAN("/"))) {
        buffer_append_char(out, '/');
        append_segments(out, root, rest);
    } else {
        buffer_append(out, rest);
    }
    out->failed |= unescaped.failed;
    buffer_free(&unescaped);
}

void percent_encode(struct buffer *out, struct span text, const char *also)
{
    static const char hex[] = "0123456789ABCDEF";
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = text.data[i];
        if (byte <= ' ' || byte > '~' || strchr(also, byte))
            buffer_append(out, (struct span){(char[]){'%', hex[byte >> 4], hex[byte & 15]}, 3});
        else
            buffer_append_char(out, (char)byte);
    }
}

bool target_append_encoded(struct buffer *out, struct span target)
{
    target = span_cut(&target, '#');
    for (size_t i = 0; i < target.length; i++) {
        unsigned char byte = target.data[i];
        if (byte < ' ' || byte == 0x7F)
            return false;
    }
    percent_encode(out, target, "");
    return true;
}
