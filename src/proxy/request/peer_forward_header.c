#include "proxy/request/peer_forward_header.h"

#include <inttypes.h>

#include "http/forwarded.h"

#define FORWARDED SPAN("serve")
#define FOR_COPY SPAN("copy")
#define NO_PROXY SPAN("-")
#define CLAIMS SPAN("claims")

#define REFUSED(message) LOCAL_RESPONSE(421, PEER_FORWARD_REFUSED, message)

struct signed_request {
    struct span parts[7];
    struct buffer claims;
};

static void gather_signed_parts(struct signed_request *covered, const struct request *request,
                                bool by_proxy, const char *receiver, struct span terms)
{
    struct buffer claims = {0};
    if (by_proxy)
        forwarded_append_extras(&claims, request);
    /* The first part keeps this MAC apart from those of other messages. All nodes must share it. */
    *covered = (struct signed_request){
        {SPAN("referral"), span_of(receiver), terms, request->method_name, request->host,
         request->target, buffer_span(&claims)},
        claims,
    };
}

static void append_terms(const struct request_context *ctx, const struct upstream *upstream,
                         struct buffer *out)
{
    const struct request *request = &ctx->request;
    struct proxy *proxy = context_proxy(ctx);
    struct span kind = upstream->kind == UPSTREAM_MOVE_SOURCE ? FOR_COPY : FORWARDED;
    struct span through = request->proxy.data ? request->proxy : NO_PROXY;
    struct span claims = request->has_forwarded_extras ? CLAIMS : SPAN("-");
    buffer_printf(out, "%.*s %" PRIu64 " %s %.*s %.*s %.*s ,", SPAN_ARGS(kind),
                  proxy->peers[upstream->node].incarnation, request->secure ? "https" : "http",
                  SPAN_ARGS(request->client), SPAN_ARGS(through), SPAN_ARGS(claims));
    if (upstream->kind == UPSTREAM_MOVE_SOURCE)
        purge_bus_append_vector(&proxy->purge_bus, out);
}

void peer_forward_append(const struct request_context *ctx, const struct upstream *upstream,
                         struct buffer *out)
{
    const struct cluster_settings *cluster = &context_config(ctx)->cluster;
    char storage[512];
    struct buffer terms = BUFFER_IN(storage);
    append_terms(ctx, upstream, &terms);
    struct signed_request covered;
    gather_signed_parts(&covered, &ctx->request, ctx->request.proxy.data != NULL,
                        cluster->nodes[upstream->node].name, buffer_span(&terms));
    struct signer *signer = &ctx->worker->signer;
    signer->secret = cluster->secret;
    signer->sender = context_proxy(ctx)->node;

    buffer_append(out, field_name(FIELD_LARDER_FORWARD));
    buffer_printf(out, ": %.*s ", SPAN_ARGS(buffer_span(&terms)));
    message_mac_make(signer, covered.parts, COUNT_OF(covered.parts), clock_wall(), out);
    buffer_append(out, SPAN("\r\n"));
    out->failed |= terms.failed || covered.claims.failed;
    buffer_free(&covered.claims);
    buffer_free(&terms);
}

/* The header's words before the MAC. */
struct terms {
    struct span kind, incarnation, scheme, client, proxy, claims, vector;
};

static enum mac_verdict read_terms(const struct request_context *ctx, struct terms *terms)
{
    const struct cluster_settings *cluster = &context_config(ctx)->cluster;
    struct span value = fields_get(&ctx->request.fields, FIELD_LARDER_FORWARD);
    struct span mac = value;
    struct span *words[] = {&terms->kind,  &terms->incarnation, &terms->scheme, &terms->client,
                            &terms->proxy, &terms->claims,      &terms->vector};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        *words[i] = span_cut(&mac, ' ');
    if (!mac.data || !span_skip(&terms->vector, SPAN(",")))
        return MAC_FORGED;
    struct signed_request covered;
    gather_signed_parts(&covered, &ctx->request, !span_equal(terms->proxy, NO_PROXY),
                        cluster->nodes[cluster->self].name, span_between(value.data, mac.data - 1));
    struct span sender;
    enum mac_verdict verdict =
        message_mac_check(context_proxy(ctx)->replay_filter, mac, covered.parts,
                          COUNT_OF(covered.parts), clock_wall(), &sender);
    buffer_free(&covered.claims);
    return verdict;
}

const struct local_response *peer_forward_accept(struct request_context *ctx,
                                                 enum request_role *role)
{
    struct proxy *proxy = context_proxy(ctx);
    struct terms terms;
    enum mac_verdict verdict = proxy->replay_filter ? read_terms(ctx, &terms) : MAC_FORGED;
    if (verdict == MAC_FORGED)
        return NULL;
    uint64_t incarnation;
    if (verdict != MAC_VALID || !span_to_number(terms.incarnation, &incarnation) ||
        incarnation != proxy->peers[context_config(ctx)->cluster.self].incarnation)
        return REFUSED("This forwarded request is a repeat, or out of date.");
    bool for_copy = span_equal(terms.kind, FOR_COPY);
    if (!for_copy && !span_equal(terms.kind, FORWARDED))
        return REFUSED("This kind of forwarded request needs a newer Larder.");

    struct request *request = &ctx->request;
    *role = for_copy ? ROLE_PEER_COPY : ROLE_PEER;
    request->secure = span_equal(terms.scheme, SPAN("https"));
    request->client = terms.client;
    request->proxy = span_equal(terms.proxy, NO_PROXY) ? SPAN_ABSENT : terms.proxy;
    request->has_forwarded_extras = span_equal(terms.claims, CLAIMS);
    if (for_copy && !purge_bus_covers(&proxy->purge_bus, terms.vector))
        return REFUSED("This node has yet to apply a purge that the sender has.");
    return NULL;
}
