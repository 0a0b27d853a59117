#include "proxy/errand/rewrite.h"

#include "http/response.h"

#define LIFETIME_FIELDS \
    (FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(CDN_CACHE_CONTROL) | FIELD_BIT(EXPIRES))

bool rewrite_request(struct request *request, const struct header_rules *rules,
                     struct rewriting *rewriting)
{
    struct buffer *storage = &rewriting->storage;
    rewriting->received = request->fields;
    buffer_reserve(storage, request->fields.text.length + rules->set.length);
    header_rules_keep(rules, request->fields.text, FIXED_REQUEST_FIELDS, storage);
    /* The origin would echo the site's credentials to the client (RFC 9110 section 9.3.8). */
    if (request->method != METHOD_TRACE)
        header_rules_add(rules, FIXED_REQUEST_FIELDS, storage);
    if (!storage->failed)
        request->fields = (struct fields){.text = buffer_span(storage)};
    return !storage->failed;
}

static field_set spared_in(const struct reply *reply)
{
    field_set spared = FIXED_RESPONSE_FIELDS;
    /* A lifetime meant for a page must not have browsers keep the failure to get it. */
    if (!reply->object || reply->status >= 500 || reply->status == 416)
        spared |= LIFETIME_FIELDS;
    /* Larder's own text, or the boundary between parts. */
    if (reply->text.length > 0)
        spared |= FIELD_BIT(CONTENT_TYPE);
    return spared;
}

void rewrite_reply(struct reply *reply, const struct header_rules *rules)
{
    if (reply_failed(reply))
        return;
    field_set spared = spared_in(reply);
    struct span fields = head_fields(reply->head).text;
    struct buffer head = {0};
    buffer_reserve(&head, reply->head.length + reply->extra.length + rules->set.length);
    buffer_append(&head, span_between(reply->head.data, fields.data));
    header_rules_keep(rules, fields, spared, &head);
    header_rules_keep(rules, buffer_span(&reply->extra), spared, &head);
    header_rules_add(rules, spared, &head);
    buffer_clear(&reply->extra);
    buffer_free(&reply->own_head);
    reply->own_head = head;
    reply->head = buffer_span(&head);
}
