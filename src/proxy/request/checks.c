#include "proxy/request/checks.h"

#define HTTPS_PORT 443

/* Takes one hop off a Via value, and returns it without its comment, which may hold commas. */
static struct span take_hop(struct span *hops)
{
    size_t length = 0;
    while (length < hops->length && hops->data[length] != ',' && hops->data[length] != '(')
        length++;
    size_t end = length;
    for (int depth = 0; end < hops->length && (depth > 0 || hops->data[end] != ','); end++)
        depth += (hops->data[end] == '(') - (hops->data[end] == ')');
    struct span hop = span_trim(span_first(*hops, length));
    *hops = span_after(*hops, MIN(end + 1, hops->length));
    return hop;
}

static bool has_passed_through(const struct fields *fields, const char *node)
{
    if (!fields_have(fields, FIELD_VIA) && !fields_have(fields, FIELD_CDN_LOOP))
        return false;
    struct field_cursor cursor = fields_open(fields, FIELD_VIA);
    for (struct span hops; cursor_next_value(&cursor, &hops);) {
        while (hops.length > 0) {
            struct span hop = take_hop(&hops);
            span_cut(&hop, ' '); /* the protocol */
            if (span_equal_nocase(span_trim(hop), span_of(node)))
                return true;
        }
    }
    cursor = fields_open(fields, FIELD_CDN_LOOP); /* RFC 8586 */
    for (struct span member; cursor_next_member(&cursor, &member);) {
        if (span_equal_nocase(span_trim(span_cut(&member, ';')), span_of(node)))
            return true;
    }
    return false;
}

/* gRPC sends its status in trailers over HTTP/2, but origins are asked in HTTP/1.1. gRPC-Web needs
 * neither, and so passes. */
static bool is_grpc(const struct request *request)
{
    if (request->method != METHOD_POST)
        return false;
    struct span type = fields_get(&request->fields, FIELD_CONTENT_TYPE);
    return span_skip_nocase(&type, SPAN("application/grpc")) && !span_skip(&type, SPAN("-")) &&
           (request->version == 20 ||
            fields_list_has(&request->fields, FIELD_TE, SPAN("trailers")));
}

bool request_max_forwards(const struct request *request, uint64_t *hops)
{
    return (request->method == METHOD_OPTIONS || request->method == METHOD_TRACE) &&
           span_to_number(fields_get(&request->fields, FIELD_MAX_FORWARDS), hops);
}

const struct local_response *check_protocol(const struct request_context *ctx)
{
    static const struct local_response no_connect = {
        .status = 405,
        .detail = "connect",
        .message = "This is a reverse proxy: it opens no tunnels.",
        .headers = SPAN_INIT("Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS\r\n"),
    };
    const struct request *request = &ctx->request;
    struct span expectation = fields_get(&request->fields, FIELD_EXPECT);
    uint64_t hops;
    if (request->method == METHOD_CONNECT)
        return &no_connect;
    /* The node that is asked for a copy may be the one that forwarded the request. That is no
     * loop, since it sends the request no further. */
    if (ctx->route->role != ROLE_PEER_COPY &&
        has_passed_through(&request->fields, context_proxy(ctx)->node))
        return LOCAL_RESPONSE(
            508, "loop",
            "Via or CDN-Loop already names this node: the request is in a loop, or two nodes in a "
            "chain have the same name.");
    if (is_grpc(request))
        return LOCAL_RESPONSE(
            501, "grpc",
            "gRPC is not supported: origins are asked in HTTP/1.1, and trailers are dropped.");
    if (expectation.length > 0 && !span_equal_nocase(expectation, SPAN("100-continue")))
        return LOCAL_RESPONSE(417, "expectation",
                              "The only expectation supported is 100-continue.");
    if (request_max_forwards(request, &hops) && hops == 0)
        return LOCAL_RESPONSE(200, "max-forwards", "Max-Forwards ran out here.");
    return NULL;
}

/* A client may reuse a connection for any host that its certificate covers, and 421 tells it to
 * open another (RFC 9110 section 15.5.20). Both names are routed by the present configuration, so
 * a connection outlives the renewal of its certificate. One whose handshake named no site, as a
 * load balancer's may, belongs to none. */
static const struct local_response *check_certificate(const struct request_context *ctx)
{
    const struct request *request = &ctx->request;
    const struct certificate *own = ctx->route->site->tls.certificate;
    if (!own)
        return LOCAL_RESPONSE(421, "no-certificate", "This site is not served over TLS.");
    if (span_equal(request->server_name, request->authority.host))
        return NULL;
    const struct certificate *named = config_certificate(context_config(ctx), request->server_name);
    if (named && named != own)
        return LOCAL_RESPONSE(421, "wrong-certificate",
                              "This connection has another site's certificate.");
    return NULL;
}

/* RFC 8555 section 8.3. Only a token may follow, or "../" would lead anywhere. */
static bool is_acme_challenge(struct span target)
{
    if (!span_skip(&target, SPAN("/.well-known/acme-challenge/")))
        return false;
    for (size_t i = 0; i < target.length; i++) {
        char c = target.data[i];
        if (!ascii_is_alphanumeric(c) && c != '-' && c != '_')
            return false;
    }
    return true;
}

static void append_https_location(const struct request_context *ctx, struct buffer *out)
{
    const struct request *request = &ctx->request;
    uint64_t port = ctx->route->site->tls.redirect_port;
    buffer_append(out, SPAN("Location: https://"));
    buffer_append(out, request->authority.host);
    if (port != HTTPS_PORT) {
        buffer_append_char(out, ':');
        buffer_append_number(out, (int64_t)port);
    }
    buffer_append(out, request->target.data[0] == '/' ? request->target : SPAN("/"));
    buffer_append(out, SPAN("\r\n"));
}

const struct local_response *check_scheme(const struct request_context *ctx,
                                          struct local_response *redirect, struct buffer *headers)
{
    const struct request *request = &ctx->request;
    const struct local_response *error = request->server_name.data ? check_certificate(ctx) : NULL;
    if (error || request->secure || !ctx->route->site->tls.redirect ||
        is_acme_challenge(request->target))
        return error;
    if (request->authority.host.length == 0)
        return BAD_REQUEST("This site is served over https, and the request names no host.");
    append_https_location(ctx, headers);
    *redirect = (struct local_response){
        /* After a 301 a client may change the method to GET. */
        .status = method_retrieves(request->method) ? 301 : 308,
        .detail = "https-redirect",
        .message = "This site is served over https.",
        .headers = buffer_span(headers),
    };
    return headers->failed ? OUT_OF_MEMORY : redirect;
}
