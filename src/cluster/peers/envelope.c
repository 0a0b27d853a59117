#include "cluster/peers/envelope.h"

#include <stdio.h>

struct signed_parts envelope_call_parts(const struct envelope *call, const struct peer *receiver,
                                        struct span route)
{
    return (struct signed_parts){
        {SPAN("call"), span_of(receiver->name), call->incarnation, route, call->type, call->body}};
}

struct signature envelope_sign_answer(const struct cluster *cluster, struct span call_mac,
                                      int status, const struct envelope *answer)
{
    char status_text[16];
    snprintf(status_text, sizeof status_text, "%d", status);
    const struct span parts[] = {SPAN("answer"),      call_mac,     span_of(status_text),
                                 answer->incarnation, answer->type, answer->body};
    return signature_make(cluster->secret, parts, COUNT_OF(parts));
}

json_t *envelope_json(const struct envelope *envelope)
{
    if (!span_equal(envelope->type, SPAN(JSON_TYPE)))
        return NULL;
    return json_loadb(envelope->body.data, envelope->body.length, 0, NULL);
}
