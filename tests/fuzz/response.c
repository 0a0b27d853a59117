/* The input is all that an origin sends on a connection. Its body is also read as a sitemap. */
#include "base/text_encoding.h"
#include "messages.h"
#include "origin/upstream_request.h"
#include "proxy/warming/sitemap.h"

/* Takes lines off `*input` as libcurl hands them over. False if the head does not end. */
static bool gather(struct buffer *head, struct span *input)
{
    while (span_contains(*input, '\n')) {
        struct span line = span_cut(input, '\n');
        line.length++;
        if (response_gather_line(head, exact_copy(line)))
            return true;
    }
    return false;
}

static bool take_response(struct response *response, struct span *input)
{
    struct buffer *gathered = new_buffer();
    if (!gather(gathered, input))
        return false;
    struct span copy = exact_copy(buffer_span(gathered));
    struct buffer head = {
        .data = (char *)copy.data, .length = copy.length, .capacity = copy.length};
    return !response_parse(response, &head);
}

/* A cache downstream must read what is passed on as Larder did. */
static void require_round_trip(const struct response *response)
{
    struct buffer *head = new_buffer();
    status_line_append(head, response->status, response->reason);
    buffer_append(head, response->fields.text);
    require(span_equal(head_reason(buffer_span(head)), response->reason));
    buffer_append(head, SPAN("\r\n"));

    struct span rest = buffer_span(head);
    struct response again;
    require(take_response(&again, &rest) && rest.length == 0);
    require(again.status == response->status && span_equal(again.reason, response->reason));
    require(span_equal(again.fields.text, response->fields.text));
    require(!again.repaired);
    require(again.chunked == response->chunked && again.length == response->length);
}

static void require_valid(const struct response *response)
{
    require(response->status >= 100 && response->status <= 999 && is_one_line(response->reason));
    require_fields(&response->fields);
    require(response->chunked == fields_have(&response->fields, FIELD_TRANSFER_ENCODING));
    require((response->length >= 0) == fields_have(&response->fields, FIELD_CONTENT_LENGTH));
    require(!response->chunked || response->length == LENGTH_UNKNOWN);
    require_round_trip(response);

    /* Only an error can make Larder turn to another cache. */
    bool rejected = upstream_judge_response(UPSTREAM_PARENT, response).error != NULL;
    rejected |= upstream_judge_response(UPSTREAM_PEER, response).error != NULL;
    require(!rejected || response->status == 421 || response->status >= 500);
}

static void note_location(void *found, struct span url, bool is_sitemap, const char *problem)
{
    require(problem || text_is_utf8(url));
    require(span_trim(url).length == url.length);
    buffer_append(found, url);
    buffer_append_char(found, is_sitemap ? '\r' : '\n');
    struct buffer encoded = {0};
    if (target_append_encoded(&encoded, url))
        require(is_one_line(buffer_span(&encoded)) && !span_contains(buffer_span(&encoded), ' '));
    buffer_free(&encoded);
}

/* Returns whether it is a sitemap. */
static bool read_sitemap(struct span body, bool in_pieces, struct buffer *found)
{
    struct sitemap *sitemap = sitemap_open(note_location, found);
    require(sitemap);
    const char *problem = NULL;
    while (!problem && body.length > 0) {
        size_t length = in_pieces ? 1 + chance(MIN(body.length, 64)) : body.length;
        struct span piece = exact_copy(span_first(body, length));
        body = span_after(body, length);
        while (!problem && piece.length > 0)
            problem = sitemap_read(sitemap, &piece);
    }
    bool is_good = !problem && !sitemap_finish(sitemap);
    sitemap_close(sitemap);
    return is_good;
}

void fuzz_response(struct span input)
{
    struct response response;
    do {
        if (!take_response(&response, &input))
            return;
        require_valid(&response);
    } while (status_is_interim(response.status));

    struct decoder decoder = decoder_start(response.chunked, response.length);
    decoder.any_trailers = true;
    struct span body = exact_copy(decode_every_way(&decoder, &input));
    struct buffer *at_once = new_buffer();
    struct buffer *in_pieces = new_buffer();
    bool is_good = read_sitemap(body, false, at_once);
    require(read_sitemap(body, true, in_pieces) == is_good);
    require(!is_good || span_equal(buffer_span(at_once), buffer_span(in_pieces)));
}
