#include "proxy/errand/referral.h"

#include <inttypes.h>

#include "http/forwarded.h"
#include "origin/rebuff.h"
#include "proxy/errand/errand.h"

#define FORWARDED SPAN("serve")
#define FOR_COPY SPAN("copy")
#define NO_PROXY SPAN("-")
#define CLAIMS SPAN("claims")

#define REFUSED(message) FAULT(421, REFERRAL_REFUSED, message)

struct sealed_request {
    struct span parts[7];
    struct buffer claims;
};

static void cover(struct sealed_request *sealed, const struct request *request, bool by_proxy,
                  const char *receiver, struct span terms)
{
    struct buffer claims = {0};
    if (by_proxy)
        forwarded_append_claims(&claims, request);
    *sealed = (struct sealed_request){
        {SPAN("referral"), span_of(receiver), terms, request->method_name, request->host,
         request->target, buffer_span(&claims)},
        claims,
    };
}

static void append_terms(const struct errand *errand, const struct stage *stage, struct buffer *out)
{
    const struct request *request = &errand->request;
    struct proxy *proxy = errand_proxy(errand);
    struct span kind = stage->role == STAGE_DONOR ? FOR_COPY : FORWARDED;
    struct span through = request->proxy.data ? request->proxy : NO_PROXY;
    struct span claims = request->has_claims ? CLAIMS : SPAN("-");
    buffer_printf(out, "%.*s %" PRIu64 " %s %.*s %.*s %.*s ,", SPAN_ARGS(kind),
                  proxy->peers[stage->node].incarnation, request->secure ? "https" : "http",
                  SPAN_ARGS(request->client), SPAN_ARGS(through), SPAN_ARGS(claims));
    if (stage->role == STAGE_DONOR)
        herald_append_vector(&proxy->herald, out);
}

void referral_append(const struct errand *errand, const struct stage *stage, struct buffer *out)
{
    const struct cluster_settings *cluster = &errand_config(errand)->cluster;
    char storage[512];
    struct buffer terms = BUFFER_IN(storage);
    append_terms(errand, stage, &terms);
    struct sealed_request sealed;
    cover(&sealed, &errand->request, errand->request.proxy.data != NULL,
          cluster->nodes[stage->node].name, buffer_span(&terms));
    struct sealer *sealer = &errand->worker->sealer;
    sealer->secret = cluster->secret;
    sealer->sender = errand_proxy(errand)->node;

    buffer_append(out, field_name(FIELD_LARDER_FORWARD));
    buffer_printf(out, ": %.*s ", SPAN_ARGS(buffer_span(&terms)));
    seal_make(sealer, sealed.parts, COUNT_OF(sealed.parts), clock_wall(), out);
    buffer_append(out, SPAN("\r\n"));
    out->failed |= terms.failed || sealed.claims.failed;
    buffer_free(&sealed.claims);
    buffer_free(&terms);
}

struct terms {
    struct span kind, incarnation, scheme, client, proxy, claims, vector;
};

static enum seal_verdict read_terms(const struct errand *errand, struct terms *terms)
{
    const struct cluster_settings *cluster = &errand_config(errand)->cluster;
    struct span value = fields_get(&errand->request.fields, FIELD_LARDER_FORWARD);
    struct span seal = value;
    struct span *words[] = {&terms->kind,  &terms->incarnation, &terms->scheme, &terms->client,
                            &terms->proxy, &terms->claims,      &terms->vector};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        *words[i] = span_cut(&seal, ' ');
    if (!seal.data || !span_skip(&terms->vector, SPAN(",")))
        return SEAL_FORGED;
    struct sealed_request sealed;
    cover(&sealed, &errand->request, !span_equal(terms->proxy, NO_PROXY),
          cluster->nodes[cluster->self].name, span_between(value.data, seal.data - 1));
    struct span sender;
    enum seal_verdict verdict = seal_check(errand_proxy(errand)->guard, seal, sealed.parts,
                                           COUNT_OF(sealed.parts), clock_wall(), &sender);
    buffer_free(&sealed.claims);
    return verdict;
}

const struct fault *referral_accept(struct errand *errand)
{
    struct proxy *proxy = errand_proxy(errand);
    struct terms terms;
    enum seal_verdict verdict = proxy->guard ? read_terms(errand, &terms) : SEAL_FORGED;
    if (verdict == SEAL_FORGED)
        return NULL;
    uint64_t incarnation;
    if (verdict != SEAL_GOOD || !span_to_number(terms.incarnation, &incarnation) ||
        incarnation != proxy->peers[errand_config(errand)->cluster.self].incarnation)
        return REFUSED("This forwarded request is a repeat, or out of date.");
    bool for_copy = span_equal(terms.kind, FOR_COPY);
    if (!for_copy && !span_equal(terms.kind, FORWARDED))
        return REFUSED("This kind of forwarded request needs a newer Larder.");

    struct request *request = &errand->request;
    errand->referral = for_copy ? REFERRAL_FOR_COPY : REFERRAL_FORWARDED;
    request->secure = span_equal(terms.scheme, SPAN("https"));
    request->client = terms.client;
    request->proxy = span_equal(terms.proxy, NO_PROXY) ? SPAN_ABSENT : terms.proxy;
    request->has_claims = span_equal(terms.claims, CLAIMS);
    if (for_copy && !herald_covers(&proxy->herald, terms.vector))
        return REFUSED("This node has yet to apply a purge that the sender has.");
    return NULL;
}
