#include "proxy/fetch/upstream_headers.h"

#include "http/forwarded.h"
#include "http/upgrade.h"
#include "proxy/request/checks.h"
#include "proxy/request/peer_forward_header.h"
#include "rules/compression.h"
#include "rules/partial.h"
#include "rules/validation.h"

static void append_clients_fields(const struct request *request, field_set except,
                                  bool with_forwarding, struct buffer *out)
{
    uint64_t hops;
    if (request_max_forwards(request, &hops)) {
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

/* Adds the forwarding fields that header rules set, which append_clients_fields has dropped. */
static void append_rules_forwarding(const struct request_context *ctx, struct buffer *out)
{
    if (ctx->request.method == METHOD_TRACE) /* see rewrite_request */
        return;
    struct span rest = ctx->route->policy->request_rules.set;
    for (struct field field; field_next(&rest, &field);) {
        if (field_mimics_forwarding(&field) ||
            (!ctx->request.proxy.data && field_is_forwarding(&field)))
            buffer_append(out, field.line);
    }
}

static void append_proxied_fields(const struct request_context *ctx,
                                  const struct upstream *upstream, field_set except,
                                  struct buffer *out)
{
    const struct request *request = &ctx->request;
    const char *origin_host =
        upstream->kind == UPSTREAM_ORIGIN ? ctx->route->site->origin.host : NULL;
    if (origin_host || request->host.length > 0)
        field_append(out, SPAN("Host"), origin_host ? span_of(origin_host) : request->host);
    /* A node gets the forwarding fields unchanged, so the origin sees the same by either path. */
    bool to_node = upstream_is_node(upstream->kind);
    bool hides_via = upstream->kind == UPSTREAM_ORIGIN && !ctx->route->policy->origin_via;
    append_clients_fields(request, except | (hides_via ? FIELD_BIT(VIA) : 0),
                          to_node && request->proxy.data, out);
    if (to_node) {
        peer_forward_append(ctx, upstream, out);
    } else {
        forwarded_append_fields(out, request);
        append_rules_forwarding(ctx, out);
    }
    if (ctx->route->action == ROUTE_UPGRADE)
        upgrade_append_fields(out, &request->fields);
    buffer_append(out, hides_via                ? SPAN("CDN-Loop: ")
                       : request->version == 20 ? SPAN("Via: 2 ")
                       : request->version == 10 ? SPAN("Via: 1.0 ")
                                                : SPAN("Via: 1.1 "));
    buffer_append(out, span_of(context_proxy(ctx)->node));
    buffer_append(out, SPAN("\r\n"));
}

void upstream_headers_append(const struct request_context *ctx, const struct upstream *upstream,
                             bool whole, const struct object *revalidated, struct buffer *out)
{
    field_set dropped = whole ? CLIENT_CONDITION_FIELDS : 0;
    if (range_has_other_unit(&ctx->request.fields))
        dropped &= ~(FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE));
    field_set rewritten = ctx->route->policy->compress && upstream->kind != UPSTREAM_PEER
                              ? compression_rewritten_fields(&ctx->request) & ~dropped
                              : 0;
    append_proxied_fields(ctx, upstream, dropped | rewritten, out);
    compression_rewrite_request(out, &ctx->request, rewritten);
    if (context_has_slice(ctx)) {
        buffer_append(out, SPAN("Range: "));
        slice_append(out, ctx->slice);
        buffer_append(out, SPAN("\r\n"));
    }
    if (revalidated) {
        struct fields stored = object_fields(revalidated);
        validators_append(out, &stored);
    }
}
