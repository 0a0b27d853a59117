#include "proxy/warming/sitemap.h"

#include <expat.h>
#define ZLIB_CONST
#include <zlib.h>

#include "base/text.h"
#include "http/uri.h"

#define GZIP_ONLY (16 + MAX_WBITS)
#define NAMESPACE_END '\n'

/* <urlset><url><loc>. Deeper ones belong to extensions, such as <image:loc>. */
#define LOCATION_DEPTH 3

struct reader {
    XML_Parser parser;
    sitemap_callback *found;
    void *context;
    unsigned depth;
    bool is_index;
    bool in_location;
    struct buffer location;
};

static bool is_space(char c)
{
    return ascii_is_blank(c) || c == '\r' || c == '\n';
}

static struct span trim_space(struct span text)
{
    while (text.length > 0 && is_space(text.data[0]))
        text = span_after(text, 1);
    while (text.length > 0 && is_space(text.data[text.length - 1]))
        text.length--;
    return text;
}

static bool is_named(const char *name, const char *local_name)
{
    const char *separator = strrchr(name, NAMESPACE_END);
    return strcmp(separator ? separator + 1 : name, local_name) == 0;
}

static void open_element(void *context, const char *name, const char **attributes UNUSED)
{
    struct reader *reader = context;
    if (++reader->depth == 1) {
        reader->is_index = is_named(name, "sitemapindex");
        if (!reader->is_index && !is_named(name, "urlset"))
            XML_StopParser(reader->parser, XML_FALSE);
    }
    reader->in_location = reader->depth == LOCATION_DEPTH && is_named(name, "loc");
    reader->location.length = 0;
}

static void take_text(void *context, const char *text, int length)
{
    struct reader *reader = context;
    if (reader->in_location)
        buffer_append(&reader->location, (struct span){text, (size_t)length});
}

static void close_element(void *context, const char *name UNUSED)
{
    struct reader *reader = context;
    if (reader->in_location && !reader->location.failed)
        reader->found(reader->context, trim_space(buffer_span(&reader->location)),
                      reader->is_index);
    reader->in_location = false;
    reader->depth--;
}

/* A sitemap has no use for a DTD, where entities could make a small file into a huge one. */
static void refuse_doctype(void *context, const char *name UNUSED, const char *system UNUSED,
                           const char *public UNUSED, int has_subset UNUSED)
{
    XML_StopParser(((struct reader *)context)->parser, XML_FALSE);
}

static bool read_xml(struct span text, struct reader *reader, struct buffer *problem)
{
    XML_Parser parser = reader->parser = XML_ParserCreateNS(NULL, NAMESPACE_END);
    enum XML_Error error = XML_ERROR_NO_MEMORY;
    if (parser) {
        XML_SetUserData(parser, reader);
        XML_SetElementHandler(parser, open_element, close_element);
        XML_SetCharacterDataHandler(parser, take_text);
        XML_SetStartDoctypeDeclHandler(parser, refuse_doctype);
        XML_Parse(parser, text.data, (int)text.length, XML_TRUE);
        error = reader->location.failed ? XML_ERROR_NO_MEMORY : XML_GetErrorCode(parser);
    }
    if (error == XML_ERROR_ABORTED)
        buffer_append(problem, SPAN("it does not begin with <urlset> or <sitemapindex>"));
    else if (error != XML_ERROR_NONE)
        buffer_printf(problem, "line %lu: %s", XML_GetCurrentLineNumber(parser),
                      XML_ErrorString(error));
    XML_ParserFree(parser);
    buffer_free(&reader->location);
    return error == XML_ERROR_NONE;
}

static void read_lines(struct span text, const struct reader *reader)
{
    while (text.data) {
        struct span line = trim_space(text_next_line(&text));
        if (line.length > 0)
            reader->found(reader->context, line, false);
    }
}

static bool read_text(struct span text, struct reader *reader, struct buffer *problem)
{
    span_skip(&text, SPAN("\uFEFF"));
    /* Scripts often print a blank line before <?xml, which XML forbids. */
    text = trim_space(text);
    struct span start = text;
    struct span authority;
    bool secure;
    if (!uri_take_origin(&start, &secure, &authority))
        return read_xml(text, reader, problem);
    read_lines(text, reader);
    return true;
}

static bool is_gzip(struct span bytes)
{
    return span_skip(&bytes, SPAN("\x1F\x8B"));
}

/* Returns NULL, or what is wrong. */
static const char *decompress(struct span bytes, struct buffer *out)
{
    z_stream stream = {.next_in = (const Bytef *)bytes.data, .avail_in = (uInt)bytes.length};
    int status = inflateInit2(&stream, GZIP_ONLY);
    while (status == Z_OK && out->length <= SITEMAP_SIZE_LIMIT && buffer_reserve(out, 64 * KIB)) {
        stream.next_out = (Bytef *)out->data + out->length;
        stream.avail_out = 64 * KIB;
        status = inflate(&stream, Z_NO_FLUSH);
        out->length = stream.total_out;
    }
    inflateEnd(&stream);
    if (out->length > SITEMAP_SIZE_LIMIT)
        return "it is over 50M when decompressed";
    if (out->failed || status == Z_MEM_ERROR)
        return "out of memory";
    return status == Z_STREAM_END ? NULL : "its gzip data is damaged or cut short";
}

bool sitemap_read(struct span bytes, sitemap_callback *found, void *context, struct buffer *problem)
{
    struct reader reader = {.found = found, .context = context};
    if (!is_gzip(bytes))
        return read_text(bytes, &reader, problem);
    struct buffer text = {0};
    const char *cause = decompress(bytes, &text);
    if (cause)
        buffer_append(problem, span_of(cause));
    bool read = !cause && read_text(buffer_span(&text), &reader, problem);
    buffer_free(&text);
    return read;
}
