#include "proxy/request/context.h"

#include "http/forwarded.h"
#include "http/upgrade.h"
#include "proxy/request/checks.h"
#include "rules/unkeyed.h"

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

/* Its status comes in trailers over HTTP/2, and origins are asked in HTTP/1.1. gRPC-Web needs
 * neither. */
static bool is_grpc(const struct request *request)
{
    if (request->method != METHOD_POST)
        return false;
    struct span type = fields_get(&request->fields, FIELD_CONTENT_TYPE);
    return span_skip_nocase(&type, SPAN("application/grpc")) && !span_skip(&type, SPAN("-")) &&
           (request->version == 20 ||
            fields_list_has(&request->fields, FIELD_TE, SPAN("trailers")));
}

/* RFC 9110 section 7.6.2. */
static bool read_max_forwards(const struct request *request, uint64_t *hops)
{
    return (request->method == METHOD_OPTIONS || request->method == METHOD_TRACE) &&
           span_to_number(fields_get(&request->fields, FIELD_MAX_FORWARDS), hops);
}

static const struct local_response *check_request(const struct request_context *ctx)
{
    const struct request *request = &ctx->request;
    struct span expectation = fields_get(&request->fields, FIELD_EXPECT);
    uint64_t hops;
    if (request->method == METHOD_CONNECT)
        return LOCAL_RESPONSE(405, "connect", "This is a reverse proxy: it opens no tunnels.");
    /* A donor may be the node that forwarded the request, and sends it no further. */
    if (ctx->referral != REFERRAL_FOR_COPY &&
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
    if (read_max_forwards(request, &hops) && hops == 0)
        return LOCAL_RESPONSE(200, "max-forwards", "Max-Forwards ran out here.");
    return NULL;
}

static void append_key(const struct request_context *ctx, struct span target, struct buffer *out)
{
    key_append(out, &ctx->request, target, site_policy(ctx->site, target_path(target)));
}

const struct local_response *pipeline_run(struct request_context *ctx, struct buffer *key_storage,
                                          struct rewriting *rewriting)
{
    const struct request *request = &ctx->request;
    ctx->site = config_site_for_host_any_case(context_config(ctx), request->authority.host);
    if (ctx->site) {
        ctx->tenant = ctx->generation_ref->generation->tenants[ctx->site->index];
        ctx->cache_request.policy = site_policy(ctx->site, target_path(request->target));
    }
    const struct local_response *error =
        fields_have(&request->fields, FIELD_LARDER_FORWARD) ? peer_forward_accept(ctx) : NULL;
    if (error || (error = check_request(ctx)))
        return error;
    if (!ctx->site)
        return LOCAL_RESPONSE(421, "unknown-host", "No site here has this host name.");

    /* The node that has the client's connection has checked it. */
    if (ctx->referral == REFERRAL_NONE && (error = scheme_check(ctx)))
        return error;
    const struct header_rules *rules = &ctx->cache_request.policy->request_rules;
    if (!rewrite_request(&ctx->request, rules, rewriting))
        return OUT_OF_MEMORY;
    cache_request_read(&ctx->cache_request, request, ctx->cache_request.policy);
    key_append(key_storage, request, request->target, ctx->cache_request.policy);
    ctx->key = key_of(ctx->tenant->seed, buffer_span(key_storage));
    return key_storage->failed || !rewrite_for_cache(&ctx->request, ctx->cache_request.policy,
                                                     ctx->key.text, rewriting)
               ? OUT_OF_MEMORY
               : NULL;
}

bool context_identifies_user(const struct request_context *ctx)
{
    return ctx->cache_request.authorized ||
           unkeyed_identity(&ctx->request, &(struct fields){.text = SPAN("")},
                            ctx->cache_request.policy) != REFUSAL_NONE;
}

static void append_clients_fields(const struct request *request, field_set except,
                                  bool with_forwarding, struct buffer *out)
{
    uint64_t hops;
    if (read_max_forwards(request, &hops)) {
        buffer_printf(out, "Max-Forwards: %d\r\n", (int)MIN(hops - 1, INT32_MAX));
        except |= FIELD_BIT(MAX_FORWARDS);
    }
    except |= HOP_BY_HOP_FIELDS | FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(EXPECT);
    struct span rest = request->fields.text;
    for (struct field field; field_next(&rest, &field);) {
        if (!(except & FIELD_ID_BIT(field.id)) && !field_mimics_forwarding(&field) &&
            (with_forwarding || !field_is_forwarding(&field)))
            buffer_append(out, field.line);
    }
}

/* Only a trusted proxy's forwarding fields are passed on, so a rule's have to be added. */
static void append_rules_forwarding(const struct request_context *ctx, struct buffer *out)
{
    if (ctx->request.method == METHOD_TRACE) /* see rewrite_request */
        return;
    struct span rest = ctx->cache_request.policy->request_rules.set;
    for (struct field field; field_next(&rest, &field);) {
        if (field_mimics_forwarding(&field) ||
            (!ctx->request.proxy.data && field_is_forwarding(&field)))
            buffer_append(out, field.line);
    }
}

void context_append_headers(const struct request_context *ctx, const struct upstream *upstream,
                            field_set except, struct buffer *out)
{
    const struct request *request = &ctx->request;
    const char *origin_host = upstream->kind == UPSTREAM_ORIGIN ? ctx->site->origin.host : NULL;
    if (origin_host || request->host.length > 0)
        field_append(out, SPAN("Host"), origin_host ? span_of(origin_host) : request->host);
    /* A node is told what this one was, so that the origin gets the same by either way. */
    bool to_node = upstream_is_peer(upstream->kind);
    bool hides_via = upstream->kind == UPSTREAM_ORIGIN && !ctx->cache_request.policy->origin_via;
    append_clients_fields(request, except | (hides_via ? FIELD_BIT(VIA) : 0),
                          to_node && request->proxy.data, out);
    if (to_node) {
        peer_forward_append(ctx, upstream, out);
    } else {
        forwarded_append_fields(out, request);
        append_rules_forwarding(ctx, out);
    }
    if (request_upgrades(request))
        upgrade_append_fields(out, &request->fields);
    buffer_append(out, hides_via                ? SPAN("CDN-Loop: ")
                       : request->version == 20 ? SPAN("Via: 2 ")
                       : request->version == 10 ? SPAN("Via: 1.0 ")
                                                : SPAN("Via: 1.1 "));
    buffer_append(out, span_of(context_proxy(ctx)->node));
    buffer_append(out, SPAN("\r\n"));
}

bool context_key_from_header(const struct request_context *ctx, const struct fields *response,
                             enum field_id id, struct buffer *key)
{
    struct span reference = fields_get(response, id);
    struct buffer target = {0};
    bool named = reference.data && reference_resolve(&target, &ctx->request, reference);
    if (named)
        append_key(ctx, buffer_span(&target), key);
    buffer_free(&target);
    return named && !key->failed;
}

bool context_url_is_in_header(const struct request_context *ctx, const struct fields *response,
                              enum field_id id)
{
    struct buffer key = {0};
    bool named = context_key_from_header(ctx, response, id, &key) &&
                 span_equal(buffer_span(&key), ctx->key.text);
    buffer_free(&key);
    return named;
}
