#include "proxy/warming/sitemap.h"

#include <expat.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#define ZLIB_CONST
#include <zlib.h>

#include "base/assert.h"
#include "base/text_encoding.h"
#include "http/request.h"

#define GZIP_ONLY (16 + MAX_WBITS)
#define GZIP_FIRST_BYTE '\x1F' /* which no text begins with */

#define CHUNK_SIZE (16 * KIB)
#define LOCATION_LIMIT (TARGET_LIMIT + KIB)
#define DEPTH_LIMIT 32

/* The rest is for struct sitemap and zlib. */
#define XML_MEMORY_LIMIT (SITEMAP_MEMORY - 128 * KIB)

/* <urlset><url><loc>. Deeper ones belong to extensions, such as <image:loc>. */
#define LOCATION_DEPTH 3

#define WRONG_ROOT "it does not begin with <urlset> or <sitemapindex>"

struct sitemap {
    sitemap_callback *found;
    void *context;
    const char *problem;
    char problem_text[160];

    enum {
        CODING_UNKNOWN,
        CODING_NONE,
        CODING_GZIP,
        CODING_BETWEEN_MEMBERS
    } coding;
    z_stream stream;
    size_t inflated;        /* by all members */
    char chunk[CHUNK_SIZE]; /* decompressed bytes that are not yet parsed */
    size_t chunk_length;

    bool has_decoder;
    struct text_decoder decoder;

    enum {
        FORM_UNKNOWN,
        FORM_LINES,
        FORM_XML
    } form;
    char location[LOCATION_LIMIT];
    size_t location_length; /* counts on past the limit */

    XML_Parser parser;
    size_t xml_memory;
    bool met_memory_limit;
    unsigned depth;
    bool is_index;
    bool in_location;
    bool has_location; /* the <url> or <sitemap> that is open */
};

static const char out_of_memory[] = "out of memory";
static const char bad_gzip[] = "its gzip data is damaged or cut short";

/* Locations. */

static bool is_space(char c)
{
    return ascii_is_blank(c) || c == '\r' || c == '\n';
}

static struct span skip_space(struct span text)
{
    while (text.length > 0 && is_space(text.data[0]))
        text = span_after(text, 1);
    return text;
}

static struct span trim_space(struct span text)
{
    while (text.length > 0 && is_space(text.data[text.length - 1]))
        text.length--;
    return skip_space(text);
}

static void extend_location(struct sitemap *sitemap, struct span text)
{
    if (sitemap->location_length + text.length <= LOCATION_LIMIT)
        memcpy(sitemap->location + sitemap->location_length, text.data, text.length);
    sitemap->location_length += text.length;
}

/* Reports the <loc> or the line that has been gathered, unless it is a blank line or a comment. */
static void end_location(struct sitemap *sitemap)
{
    bool is_too_long = sitemap->location_length > LOCATION_LIMIT;
    struct span url = {sitemap->location, is_too_long ? 0 : sitemap->location_length};
    sitemap->location_length = 0;
    if (sitemap->form == FORM_LINES)
        url = text_next_line(&url);
    url = trim_space(url);
    if (sitemap->form == FORM_LINES && !is_too_long && (url.length == 0 || url.data[0] == '#'))
        return;
    const char *problem = is_too_long          ? "is longer than any request's target can be"
                          : !text_is_utf8(url) ? "is not UTF-8"
                                               : NULL;
    sitemap->found(sitemap->context, url, sitemap->is_index, problem);
}

/* expat's memory, which grows with every new name and with the longest tag or comment. */

/* The sitemap whose parser is running, since expat gives its allocator no context. */
static _Thread_local struct sitemap *current;

static void *xml_realloc(void *block, size_t size)
{
    size_t others = current->xml_memory - malloc_usable_size(block);
    if (size > XML_MEMORY_LIMIT || others + size > XML_MEMORY_LIMIT) {
        current->met_memory_limit = true;
        return NULL;
    }
    block = realloc(block, MAX(size, 1));
    if (block)
        current->xml_memory = others + malloc_usable_size(block);
    return block;
}

static void *xml_malloc(size_t size)
{
    return xml_realloc(NULL, size);
}

static void xml_free(void *block)
{
    current->xml_memory -= malloc_usable_size(block);
    free(block);
}

/* XML. */

static void stop_parser(struct sitemap *sitemap, const char *problem)
{
    sitemap->problem = problem;
    XML_StopParser(sitemap->parser, XML_FALSE);
}

/* Namespaces are not resolved: expat would copy a long one for every name that is in it. */
static bool is_named(const char *name, const char *local_name)
{
    const char *colon = strrchr(name, ':');
    return strcmp(colon ? colon + 1 : name, local_name) == 0;
}

static void open_element(void *context, const char *name, const char **attributes UNUSED)
{
    struct sitemap *sitemap = context;
    DEBUG_ASSERT(sitemap == current);
    if (++sitemap->depth == 1) {
        sitemap->is_index = is_named(name, "sitemapindex");
        if (!sitemap->is_index && !is_named(name, "urlset"))
            stop_parser(sitemap, WRONG_ROOT);
    }
    if (sitemap->depth > DEPTH_LIMIT)
        stop_parser(sitemap, "its elements are nested too deeply");
    sitemap->in_location = sitemap->depth == LOCATION_DEPTH && is_named(name, "loc");
    sitemap->location_length = 0;
}

static void take_text(void *context, const char *text, int length)
{
    struct sitemap *sitemap = context;
    if (sitemap->in_location)
        extend_location(sitemap, (struct span){text, (size_t)length});
}

static void close_element(void *context, const char *name)
{
    struct sitemap *sitemap = context;
    if (sitemap->in_location) {
        end_location(sitemap);
        sitemap->has_location = true;
    } else if (sitemap->depth == LOCATION_DEPTH - 1) {
        bool is_entry = is_named(name, "url") || is_named(name, "sitemap") || is_named(name, "loc");
        if (is_entry && !sitemap->has_location)
            sitemap->found(sitemap->context, SPAN(""), sitemap->is_index,
                           "has no <loc> inside a <url> or <sitemap>");
        sitemap->has_location = false;
    }
    sitemap->in_location = false;
    sitemap->depth--;
}

/* A sitemap has no use for a DTD, where entities could make a small file into a huge one. */
static void refuse_doctype(void *context, const char *name UNUSED, const char *system UNUSED,
                           const char *public UNUSED, int has_subset UNUSED)
{
    stop_parser(context, WRONG_ROOT);
}

/* expat itself knows only ISO-8859-1 among the code pages. */
static int describe_encoding(void *context UNUSED, const char *name, XML_Encoding *encoding)
{
    struct span rest = span_of(name);
    bool is_code_page =
        span_skip_nocase(&rest, SPAN("windows-125")) || span_skip_nocase(&rest, SPAN("ISO-8859-"));
    return is_code_page && text_read_code_page(name, encoding->map) ? XML_STATUS_OK
                                                                    : XML_STATUS_ERROR;
}

static bool create_parser(struct sitemap *sitemap)
{
    static const XML_Memory_Handling_Suite memory = {xml_malloc, xml_realloc, xml_free};
    /* Text that has been converted may still declare its former encoding. */
    const char *encoding = sitemap->decoder.encoding ? "UTF-8" : NULL;
    XML_Parser parser = sitemap->parser = XML_ParserCreate_MM(encoding, &memory, NULL);
    if (!parser)
        return false;
    XML_SetUserData(parser, sitemap);
    XML_SetElementHandler(parser, open_element, close_element);
    XML_SetCharacterDataHandler(parser, take_text);
    XML_SetUnknownEncodingHandler(parser, describe_encoding, NULL);
    XML_SetStartDoctypeDeclHandler(parser, refuse_doctype);
    return true;
}

static void parse_xml(struct sitemap *sitemap, struct span text, bool is_last)
{
    current = sitemap;
    if (!sitemap->parser && !create_parser(sitemap)) {
        sitemap->problem = out_of_memory;
        return;
    }
    XML_Parser parser = sitemap->parser;
    if (XML_Parse(parser, text.data, (int)text.length, is_last) == XML_STATUS_OK ||
        sitemap->problem)
        return;
    if (sitemap->met_memory_limit) {
        sitemap->problem = "it has too long a tag or comment, or too many different names";
        return;
    }
    enum XML_Error error = XML_GetErrorCode(parser);
    const char *hint = error == XML_ERROR_INVALID_TOKEN      ? "; write & as &amp;, and use UTF-8"
                       : error == XML_ERROR_UNKNOWN_ENCODING ? "; use UTF-8"
                                                             : "";
    snprintf(sitemap->problem_text, sizeof sitemap->problem_text, "line %lu: %s%s",
             XML_GetCurrentLineNumber(parser), XML_ErrorString(error), hint);
    sitemap->problem = sitemap->problem_text;
}

/* Plain text. */

/* DOS tools end a file with Control-Z. */
static bool is_in_line(char c)
{
    return c != '\r' && c != '\n' && c != '\x1A';
}

static void parse_lines(struct sitemap *sitemap, struct span text, bool is_last)
{
    extend_location(sitemap, span_take_while(&text, is_in_line));
    while (text.length > 0) {
        end_location(sitemap);
        text = span_after(text, 1);
        extend_location(sitemap, span_take_while(&text, is_in_line));
    }
    if (is_last)
        end_location(sitemap);
}

/* Chunks. */

static void recognise_form(struct sitemap *sitemap, struct span start)
{
    /* A list begins with a URL, a path or a comment. */
    bool is_list = start.length > 0 && span_contains(SPAN("h/#"), ascii_lower(start.data[0]));
    sitemap->form = is_list ? FORM_LINES : FORM_XML;
    if (span_skip_nocase(&start, SPAN("<!DOCTYPE html")) || span_skip_nocase(&start, SPAN("<html")))
        sitemap->problem = WRONG_ROOT ", but is an HTML page";
    else if (!is_list && start.length > 0 && start.data[0] != '<')
        sitemap->problem = "it begins with neither a tag nor a URL";
}

static void parse_text(struct sitemap *sitemap, struct span text, bool is_last)
{
    if (sitemap->form == FORM_UNKNOWN) {
        /* Scripts often print a blank line before <?xml, which XML forbids. */
        text = skip_space(text);
        if (text.length == 0 && !is_last)
            return;
        recognise_form(sitemap, text);
    }
    if (sitemap->form == FORM_LINES)
        parse_lines(sitemap, text, is_last);
    else if (!sitemap->problem)
        parse_xml(sitemap, text, is_last);
}

/* Keeps in the chunk any partial character that the next chunk completes. */
static void parse_chunk(struct sitemap *sitemap, bool is_last)
{
    struct span bytes = {sitemap->chunk, sitemap->chunk_length};
    if (!sitemap->has_decoder && !text_decoder_open(&sitemap->decoder, &bytes))
        sitemap->problem = "this system's iconv cannot convert its encoding";
    sitemap->has_decoder = true;
    char storage[2 * CHUNK_SIZE];
    struct span text = text_decoder_take(&sitemap->decoder, &bytes, storage, sizeof storage);
    if (sitemap->decoder.met_damage || (is_last && bytes.length > 0))
        sitemap->problem =
            "it looks like UTF-16 or UTF-32, but a character is damaged or cut short";
    if (!sitemap->problem)
        parse_text(sitemap, text, is_last);
    memmove(sitemap->chunk, bytes.data, bytes.length);
    sitemap->chunk_length = bytes.length;
}

static void inflate_into_chunk(struct sitemap *sitemap, struct span *bytes)
{
    z_stream *stream = &sitemap->stream;
    stream->next_in = (const Bytef *)bytes->data;
    stream->avail_in = (uInt)MIN(bytes->length, CHUNK_SIZE);
    stream->next_out = (Bytef *)sitemap->chunk + sitemap->chunk_length;
    stream->avail_out = (uInt)(CHUNK_SIZE - sitemap->chunk_length);
    int status = inflate(stream, Z_NO_FLUSH);
    *bytes = span_after(*bytes, (size_t)((const char *)stream->next_in - bytes->data));
    sitemap->inflated += CHUNK_SIZE - stream->avail_out - sitemap->chunk_length;
    sitemap->chunk_length = CHUNK_SIZE - stream->avail_out;
    if (sitemap->inflated > SITEMAP_SIZE_LIMIT)
        sitemap->problem = "it is over 50M when decompressed";
    else if (status == Z_STREAM_END)
        sitemap->coding = CODING_BETWEEN_MEMBERS;
    else if (status != Z_OK)
        sitemap->problem = status == Z_MEM_ERROR ? out_of_memory : bad_gzip;
}

static bool is_padding(char c)
{
    return c == '\0' || is_space(c);
}

/* A gzip file is any number of members, whose contents join (RFC 1952 section 2.2). */
static void begin_next_member(struct sitemap *sitemap, struct span *bytes)
{
    span_take_while(bytes, is_padding);
    if (bytes->length == 0)
        return;
    sitemap->coding = CODING_GZIP;
    if (bytes->data[0] == GZIP_FIRST_BYTE && inflateReset(&sitemap->stream) == Z_OK)
        return;
    parse_chunk(sitemap, true);
    if (!sitemap->problem)
        sitemap->problem = "other bytes follow its gzip data";
}

static void copy_into_chunk(struct sitemap *sitemap, struct span *bytes)
{
    size_t count = MIN(bytes->length, CHUNK_SIZE - sitemap->chunk_length);
    memcpy(sitemap->chunk + sitemap->chunk_length, bytes->data, count);
    sitemap->chunk_length += count;
    *bytes = span_after(*bytes, count);
}

const char *sitemap_read(struct sitemap *sitemap, struct span *bytes)
{
    if (bytes->length == 0)
        return NULL;
    if (sitemap->coding == CODING_UNKNOWN) {
        sitemap->coding = bytes->data[0] == GZIP_FIRST_BYTE ? CODING_GZIP : CODING_NONE;
        if (sitemap->coding == CODING_GZIP && inflateInit2(&sitemap->stream, GZIP_ONLY) != Z_OK)
            return out_of_memory;
    }
    if (sitemap->coding == CODING_NONE)
        copy_into_chunk(sitemap, bytes);
    else if (sitemap->coding == CODING_GZIP)
        inflate_into_chunk(sitemap, bytes);
    else
        begin_next_member(sitemap, bytes);
    if (!sitemap->problem && sitemap->chunk_length == CHUNK_SIZE)
        parse_chunk(sitemap, false);
    return sitemap->problem;
}

/* zlib consumes a stream's trailer only after it has given all the text, so a stream that has not
 * ended by now is cut short. */
const char *sitemap_finish(struct sitemap *sitemap)
{
    if (sitemap->coding == CODING_GZIP)
        return bad_gzip;
    parse_chunk(sitemap, true);
    return sitemap->problem;
}

struct sitemap *sitemap_open(sitemap_callback *found, void *context)
{
    struct sitemap *sitemap = calloc(1, sizeof *sitemap);
    if (sitemap) {
        sitemap->found = found;
        sitemap->context = context;
    }
    return sitemap;
}

void sitemap_close(struct sitemap *sitemap)
{
    if (!sitemap)
        return;
    current = sitemap;
    XML_ParserFree(sitemap->parser);
    current = NULL;
    text_decoder_close(&sitemap->decoder);
    inflateEnd(&sitemap->stream);
    free(sitemap);
}
