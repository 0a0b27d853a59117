/* What a client sends, from its bytes to the head that goes to the origin or to another node.
 *
 * The input is an HTTP/1 connection. If it starts with a colon, it is instead the headers of an
 * HTTP/2 request, separated by form feeds, each a name, a space and a value. */
#include <stdlib.h>

#include "base/address.h"
#include "front/real_ip.h"
#include "http/forwarded.h"
#include "http/request_builder.h"
#include "messages.h"
#include "proxy/fetch/upstream_headers.h"
#include "proxy/request/peer_forward_header.h"
#include "proxy/request/pipeline.h"
#include "sandbox.h"

#define CONFIG                                                                                    \
    SPAN("[server]\nnode = here\n[admin]\n[cluster]\nsecret = 0123456789abcdef0123456789abcdef\n" \
         "[node here]\naddress = 127.0.0.1:1\nadmin = 127.0.0.1:2\n"                              \
         "[site all]\nhosts = *\norigin = http://127.0.0.1:3\nignore_query = utm_*\n"             \
         "[site all /private/*]\ncache = off\nremove_request_headers = x-secret-*\n")

/* Splitting. */

struct scan {
    const struct local_response *error;
    struct head_scanner scanner;
};

static struct scan scan_in_pieces(struct span input, size_t largest_piece)
{
    struct scan scan = {0};
    for (size_t seen = 0; seen < input.length && !scan.error && scan.scanner.end == 0;) {
        seen += 1 + chance(largest_piece);
        scan.error = request_scan(&scan.scanner, span_first(input, MIN(seen, input.length)));
    }
    return scan;
}

/* Takes a head off `*input`. Absent if it is malformed or not all there. */
static struct span take_head(struct span *input)
{
    struct head_scanner scanner = {0};
    const struct local_response *error = request_scan(&scanner, *input);
    for (size_t largest_piece = 1; largest_piece <= 16; largest_piece *= 16) {
        struct scan other = scan_in_pieces(*input, largest_piece);
        require(!error == !other.error && other.scanner.end == scanner.end);
        require(error ? error->status == other.error->status
                      : other.scanner.start == scanner.start);
    }
    if (error || scanner.end == 0)
        return SPAN_ABSENT;
    struct span head = span_after(span_first(*input, scanner.end), scanner.start);
    *input = span_after(*input, scanner.end);
    return head;
}

static const struct local_response *parse(struct request *request, struct span head)
{
    return request_parse(request, (char *)exact_copy(head).data, head.length);
}

/* What is accepted. */

static size_t count_of(const struct request *request, enum field_id id)
{
    struct field_cursor cursor = fields_open_named(&request->fields, field_name(id));
    size_t count = 0;
    for (struct span value; cursor_next_value(&cursor, &value);)
        count++;
    return count;
}

static bool is_word(struct span text)
{
    return is_one_line(text) && !span_contains(text, ' ') && !span_contains(text, '\t');
}

static void require_sound(const struct request *request)
{
    require_fields(&request->fields);
    require(is_token(request->method_name) && is_word(request->target) && is_word(request->host));
    require(request->method == METHOD_CONNECT || span_starts(request->target, SPAN("/")) ||
            (request->method == METHOD_OPTIONS && span_equal(request->target, SPAN("*"))));
    require(request->host.data || request->version == 10);
    require(span_within(request->authority.host, request->host));
    require(!span_contains(request->host, '/') && !span_contains(request->host, '@'));
    require(count_of(request, FIELD_HOST) <= 1);
    size_t lengths = count_of(request, FIELD_CONTENT_LENGTH);
    require(lengths == 0 || (lengths == 1 && request->body_length >= 0 &&
                             count_of(request, FIELD_TRANSFER_ENCODING) == 0));
}

/* Whatever a client wrote before it, the last hop that a trusted proxy adds names the client. */
static void apply_real_ip(struct request *request)
{
    struct network network;
    require(!network_parse(SPAN("10.0.0.0/8"), &network));
    const struct network_list trusted = {&network, 1};
    request->client = SPAN("10.0.0.1");

    struct request honest = *request;
    struct buffer *lines = new_buffer();
    buffer_append(lines, request->fields.text);
    buffer_append(lines, hops_open(&request->fields).is_forwarded_field
                             ? SPAN("Forwarded: for=\"192.0.2.7:80\"\r\n")
                             : SPAN("X-Forwarded-For: 192.0.2.7\r\n"));
    honest.fields = (struct fields){.text = buffer_span(lines)};
    real_ip_apply(&honest, &trusted);
    require(span_equal(honest.client, SPAN("192.0.2.7")));

    real_ip_apply(request, &trusted);
    struct in6_addr ip;
    require(span_equal(request->client, SPAN("unknown")) ||
            ip_parse(AF_INET, request->client, &ip) || ip_parse(AF_INET6, request->client, &ip));
    struct buffer *claims = new_buffer();
    forwarded_append_extras(claims, request);
    require(!span_contains(buffer_span(claims), '\n'));
}

/* Passing it on. */

/* As much of a server as routing looks at. */
static void make_context(struct request_context *ctx, const struct request *request)
{
    static struct proxy proxy;
    static struct proxy_worker worker = {.proxy = &proxy};
    static struct tenant tenant;
    static struct site_pools pools;
    static struct generation_ref generation_ref;
    if (!generation_ref.generation) {
        struct config *config = config_load(scratch_file("routes.ini", CONFIG), new_buffer());
        generation_ref.generation = calloc(1, sizeof(struct generation) + sizeof(struct tenant *));
        require(config && generation_ref.generation);
        generation_ref.generation->config = config;
        generation_ref.generation->site_pools = &pools;
        generation_ref.generation->tenants[0] = &tenant;
        proxy.node = config->server.node;
        proxy.replay_filter = replay_filter_create(config->cluster.secret);
    }
    *ctx = (struct request_context){.worker = &worker,
                                    .generation_ref = &generation_ref,
                                    .request = *request,
                                    .route = &ctx->route_storage};
}

/* Whoever is asked next must read one request, and the same one. */
static struct request pass_on(const struct request_context *ctx, enum upstream_kind kind)
{
    const struct request *request = &ctx->request;
    struct buffer *head = new_buffer();
    buffer_printf(head, "%.*s %.*s HTTP/1.%d\r\n", SPAN_ARGS(request->method_name),
                  SPAN_ARGS(request->target), request->host.length > 0);
    upstream_headers_append(ctx, &(struct upstream){.kind = kind}, false, NULL, head);
    buffer_append(head, SPAN("\r\n"));

    struct head_scanner scanner = {0};
    struct request next;
    require(!request_scan(&scanner, buffer_span(head)) && scanner.end == head->length);
    require(!parse(&next, buffer_span(head)) && !next.declares_body);
    require(span_equal(next.target, request->target) && span_equal(next.host, request->host));
    return next;
}

static void route(const struct request *request)
{
    struct request_context ctx;
    make_context(&ctx, request);
    struct request_storage storage = {0};
    struct local_response local;
    if (pipeline_run(&ctx, &storage, &local)) {
        require(ctx.route->role == ROLE_CLIENT && !span_contains(ctx.key.text, ' '));
        struct request at_origin = pass_on(&ctx, UPSTREAM_ORIGIN);
        require(!fields_have(&at_origin.fields, FIELD_LARDER_FORWARD));

        struct request at_node = pass_on(&ctx, UPSTREAM_MOVE_SOURCE);
        struct request_context forwarded;
        make_context(&forwarded, &at_node);
        enum request_role role = ROLE_CLIENT;
        require(!peer_forward_accept(&forwarded, &role) && role == ROLE_PEER_COPY);
        require(span_equal(forwarded.request.client, request->client));
        require(forwarded.request.secure == request->secure);
    }
    buffer_free(&storage.rewriting.storage);
    buffer_free(&storage.text);
}

static void accept_request(struct request request)
{
    require_sound(&request);
    request.client = SPAN("192.0.2.1");
    if (chance(4) > 0)
        apply_real_ip(&request);
    route(&request);
}

static void read_http1(struct span input)
{
    struct request request;
    for (struct span head; (head = take_head(&input)).data && !parse(&request, head);) {
        accept_request(request);
        struct decoder decoder =
            decoder_start(request.body_length == LENGTH_UNKNOWN, request.body_length);
        decode_every_way(&decoder, &input);
        if (decoder.state != DECODER_DONE)
            return;
    }
}

static void read_http2(struct span input)
{
    struct request_builder parts;
    request_builder_init(&parts);
    while (input.data) {
        struct span value = take_section(&input);
        struct span name = exact_copy(span_cut(&value, ' '));
        request_builder_add(&parts, name, value.data ? value : SPAN(""));
    }
    struct request request;
    if (!request_builder_finish(&parts, chance(2), &request))
        accept_request(request);
    request_builder_free(&parts);
}

void fuzz_request(struct span input)
{
    if (span_starts(input, SPAN(":")))
        read_http2(input);
    else
        read_http1(input);
}
