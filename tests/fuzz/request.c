/* What a client sends, from its bytes to the head that goes to the origin or to another node.
 *
 * The input is an HTTP/1 connection. If it starts with a colon, it is instead the fields of an
 * HTTP/2 request, apart by form feeds, each a name, a space and a value. */
#include <stdlib.h>

#include "base/address.h"
#include "front/trust.h"
#include "http/forwarded.h"
#include "http/parts.h"
#include "messages.h"
#include "proxy/errand/errand.h"
#include "sandbox.h"

#define CONFIG                                                                                    \
    SPAN("[server]\nnode = here\n[admin]\n[cluster]\nsecret = 0123456789abcdef0123456789abcdef\n" \
         "[node here]\naddress = 127.0.0.1:1\nadmin = 127.0.0.1:2\n"                              \
         "[site all]\nhosts = *\norigin = http://127.0.0.1:3\nignore_query = utm_*\n"             \
         "[site all /private/*]\ncache = off\nremove_request_headers = x-secret-*\n")

/* Splitting. */

struct scan {
    const struct fault *fault;
    struct head_scanner scanner;
};

static struct scan scan_in_pieces(struct span input, size_t largest_piece)
{
    struct scan scan = {0};
    for (size_t seen = 0; seen < input.length && !scan.fault && scan.scanner.end == 0;) {
        seen += 1 + chance(largest_piece);
        scan.fault = request_scan(&scan.scanner, span_first(input, MIN(seen, input.length)));
    }
    return scan;
}

/* Takes a head off `*input`. Absent if it is malformed or not all there. */
static struct span take_head(struct span *input)
{
    struct head_scanner scanner = {0};
    const struct fault *fault = request_scan(&scanner, *input);
    for (size_t largest_piece = 1; largest_piece <= 16; largest_piece *= 16) {
        struct scan other = scan_in_pieces(*input, largest_piece);
        require(!fault == !other.fault && other.scanner.end == scanner.end);
        require(fault ? fault->status == other.fault->status
                      : other.scanner.start == scanner.start);
    }
    if (fault || scanner.end == 0)
        return SPAN_ABSENT;
    struct span head = span_after(span_first(*input, scanner.end), scanner.start);
    *input = span_after(*input, scanner.end);
    return head;
}

static const struct fault *parse(struct request *request, struct span head)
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

/* Whatever a client wrote before it, a trusted proxy's last word names the client. */
static void apply_trust(struct request *request)
{
    struct network network;
    require(!network_parse(SPAN("10.0.0.0/8"), &network));
    const struct network_list trusted = {&network, 1};
    request->client = SPAN("10.0.0.1");

    struct request honest = *request;
    struct buffer *lines = new_buffer();
    buffer_append(lines, request->fields.text);
    buffer_append(lines, hops_open(&request->fields).standard
                             ? SPAN("Forwarded: for=\"192.0.2.7:80\"\r\n")
                             : SPAN("X-Forwarded-For: 192.0.2.7\r\n"));
    honest.fields = (struct fields){.text = buffer_span(lines)};
    trust_apply(&honest, &trusted);
    require(span_equal(honest.client, SPAN("192.0.2.7")));

    trust_apply(request, &trusted);
    struct in6_addr ip;
    require(span_equal(request->client, SPAN("unknown")) ||
            ip_parse(AF_INET, request->client, &ip) || ip_parse(AF_INET6, request->client, &ip));
    struct buffer *claims = new_buffer();
    forwarded_append_claims(claims, request);
    require(!span_contains(buffer_span(claims), '\n'));
}

/* Passing it on. */

/* As much of a server as routing looks at. */
static struct errand errand_for(const struct request *request)
{
    static struct proxy proxy;
    static struct proxy_worker worker = {.proxy = &proxy};
    static struct tenant tenant;
    static struct lease lease;
    if (!lease.generation) {
        struct config *config = config_load(scratch_file("routes.ini", CONFIG), new_buffer());
        lease.generation = calloc(1, sizeof(struct generation) + sizeof(struct tenant *));
        require(config && lease.generation);
        lease.generation->config = config;
        lease.generation->tenants[0] = &tenant;
        proxy.node = config->server.node;
        proxy.guard = seal_guard_create(config->cluster.secret);
    }
    return (struct errand){.worker = &worker, .lease = &lease, .request = *request};
}

/* Whoever is asked next must read one request, and the same one. */
static struct request pass_on(const struct errand *errand, enum stage_role role)
{
    const struct request *request = &errand->request;
    struct buffer *head = new_buffer();
    buffer_printf(head, "%.*s %.*s HTTP/1.%d\r\n", SPAN_ARGS(request->method_name),
                  SPAN_ARGS(request->target), request->host.length > 0);
    errand_append_fields(errand, &(struct stage){.role = role}, 0, head);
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
    struct errand errand = errand_for(request);
    struct rewriting rewriting = {0};
    if (!errand_route(&errand, new_buffer(), &rewriting)) {
        require(errand.referral == REFERRAL_NONE && !span_contains(errand.key.text, ' '));
        struct request at_origin = pass_on(&errand, STAGE_ORIGIN);
        require(!fields_have(&at_origin.fields, FIELD_LARDER_FORWARD));

        struct request at_node = pass_on(&errand, STAGE_DONOR);
        struct errand referred = errand_for(&at_node);
        require(!referral_accept(&referred) && referred.referral == REFERRAL_FOR_COPY);
        require(span_equal(referred.request.client, request->client));
        require(referred.request.secure == request->secure);
    }
    buffer_free(&rewriting.storage);
}

static void accept_request(struct request request)
{
    require_sound(&request);
    request.client = SPAN("192.0.2.1");
    if (chance(4) > 0)
        apply_trust(&request);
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
    struct request_parts parts;
    parts_init(&parts);
    while (input.data) {
        struct span value = take_section(&input);
        struct span name = exact_copy(span_cut(&value, ' '));
        parts_add(&parts, name, value.data ? value : SPAN(""));
    }
    struct request request;
    if (!parts_finish(&parts, chance(2), &request))
        accept_request(request);
    parts_free(&parts);
}

void fuzz_request(struct span input)
{
    if (span_starts(input, SPAN(":")))
        read_http2(input);
    else
        read_http1(input);
}
