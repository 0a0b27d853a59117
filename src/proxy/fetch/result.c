#include "proxy/fetch/result.h"

#include "base/clock.h"
#include "http/date.h"
#include "rules/partial.h"
#include "rules/unkeyed.h"
#include "rules/validation.h"
#include "rules/vary.h"

#define USUAL_HEAD 1024

/* An object's parts while they are being put together. */
struct draft {
    struct object_parts parts;
    int64_t date;         /* of the response's arrival, by the wall clock */
    struct buffer fields; /* the end-to-end fields, with a Date */
    struct buffer head;
    struct buffer variant;
    char fields_storage[USUAL_HEAD];
    char head_storage[USUAL_HEAD];
};

static void draft_begin(struct draft *draft, const struct request_context *ctx,
                        const struct response *response)
{
    draft->date = clock_wall();
    draft->fields = BUFFER_IN(draft->fields_storage);
    draft->head = BUFFER_IN(draft->head_storage);
    draft->variant = (struct buffer){0};
    /* Where no body follows, Content-Length describes one that was not sent, and so it stays. */
    bool describes_other = ctx->request.method == METHOD_HEAD || response->status == 304;
    fields_copy(&draft->fields, response->fields.text,
                HOP_BY_HOP_FIELDS | (describes_other ? 0 : FIELD_BIT(CONTENT_LENGTH)));
    if (!fields_have(&response->fields, FIELD_DATE)) /* RFC 9110 section 6.6.1 */
        date_field_append(&draft->fields, draft->date);
}

static void draft_end(struct draft *draft)
{
    buffer_free(&draft->fields);
    buffer_free(&draft->head);
    buffer_free(&draft->variant);
}

static bool is_private(const struct field *field, const struct cache_policy *policy,
                       struct name_set *withheld)
{
    if (field->id == FIELD_SET_COOKIE && policy->set_cookie == SET_COOKIE_STRIP)
        return true;
    return field->id != FIELD_VARY && name_set_has(withheld, field->name);
}

/* Age is left out of the head because every later use works out its own. */
static void split_fields(struct draft *draft, struct fetch_result *result, struct span text,
                         const struct cache_policy *policy, struct name_set *withheld)
{
    for (struct field field; field_next(&text, &field);) {
        if (field.id == FIELD_AGE && result->revalidated)
            continue;
        bool private = field.id == FIELD_AGE || is_private(&field, policy, withheld);
        buffer_append(private ? &result->private_fields : &draft->head, field.line);
    }
}

static enum refusal judge_partial(struct draft *draft, const struct request_context *ctx,
                                  const struct response *response)
{
    bool is_slice = context_has_slice(ctx);
    const struct fields *asked = &ctx->request.fields;
    if (!is_slice && (!fields_have(asked, FIELD_RANGE) || range_has_other_unit(asked)))
        return REFUSAL_RANGE;
    if (is_slice ? !slice_is_valid(ctx->slice, &response->fields, response->length)
                 : !part_is_storable(response, &ctx->request))
        return REFUSAL_RANGE;
    if (!is_slice)
        part_mark_append(&draft->variant, &response->fields);
    return REFUSAL_NONE;
}

/* The variant follows the response's Vary, and the request fields that it should have named too. */
static enum refusal append_variant(struct draft *draft, const struct request *request,
                                   const struct response *response)
{
    struct buffer text = {0};
    struct fields fields = response->fields;
    unkeyed_append_vary(&text, request, response);
    if (text.length > 0) {
        buffer_append(&text, fields.text);
        fields = (struct fields){.text = buffer_span(&text)};
    }
    bool usable = text.length == 0 || vary_is_usable(&fields);
    if (usable)
        variant_append(&draft->variant, &fields, request);
    draft->variant.failed |= text.failed;
    buffer_free(&text);
    return usable ? REFUSAL_NONE : REFUSAL_VARY;
}

static enum refusal judge(struct draft *draft, const struct request_context *ctx,
                          const struct response *response, const struct directives *directives,
                          struct freshness *freshness, int64_t request_time)
{
    if (ctx->request.method == METHOD_HEAD)
        return REFUSAL_HEAD;
    enum refusal refusal = storable_judge(response, directives, freshness, &ctx->request,
                                          &ctx->route->cache_request, request_time);
    if (refusal == REFUSAL_NONE)
        refusal = unkeyed_judge_target(&ctx->request, ctx->key.text, response, ctx->route->policy);
    if (refusal == REFUSAL_NONE && response->status == 206)
        refusal = judge_partial(draft, ctx, response);
    return refusal == REFUSAL_NONE ? append_variant(draft, &ctx->request, response) : refusal;
}

static bool draft_complete(struct draft *draft, struct fetch_result *result,
                           const struct request_context *ctx, struct response response)
{
    struct name_set withheld = {0};
    struct directives directives;
    directives_of_response(&directives, &response.fields, &withheld);
    /* The origin's dates are compared with the wall clock, but freshness runs by clock_cache. */
    int64_t clock_offset = result->response_time - draft->date;
    struct freshness freshness = freshness_read(&response, &directives, ctx->route->policy,
                                                result->request_time - clock_offset, draft->date);
    freshness.generated_at += clock_offset;
    status_line_append(&draft->head, response.status, response.reason);
    split_fields(draft, result, response.fields.text, ctx->route->policy, &withheld);
    name_set_free(&withheld);
    if (draft->fields.failed || draft->head.failed || result->private_fields.failed)
        return false;

    response.fields.text = head_fields(buffer_span(&draft->head)).text;
    result->refusal = judge(draft, ctx, &response, &directives, &freshness, result->request_time);
    draft->parts = (struct object_parts){
        .cache = ctx->route->tenant->cache,
        .key = ctx->key,
        .variant = buffer_span(&draft->variant),
        .head = buffer_span(&draft->head),
        .status = response.status,
        .freshness = freshness,
        .fetch_stamp = result->fetch_stamp,
    };
    return !draft->variant.failed;
}

bool fetch_result_from_response(struct fetch_result *result, const struct request_context *ctx,
                                const struct response *response, struct body *body)
{
    struct draft draft;
    draft_begin(&draft, ctx, response);
    struct response passed = *response;
    passed.fields.text = buffer_span(&draft.fields);
    passed.fields.absent &= ~FIELD_BIT(DATE);
    if (!draft.fields.failed && draft_complete(&draft, result, ctx, passed))
        result->object = object_create(&draft.parts, body);
    draft_end(&draft);
    return result->object != NULL;
}

bool fetch_result_from_304(struct fetch_result *result, const struct request_context *ctx,
                           const struct response *not_modified, const struct object *stale)
{
    struct draft draft;
    draft_begin(&draft, ctx, not_modified);
    struct fields stored = object_fields(stale);
    struct buffer merged = {0};
    if (!draft.fields.failed)
        freshen_merge(&merged, &stored, &(struct fields){.text = buffer_span(&draft.fields)});
    struct response response = {
        .status = stale->status,
        .reason = head_reason(object_head(stale)),
        .fields = {.text = buffer_span(&merged)},
        .length = object_progress(stale).length,
        .unsafe_to_store = not_modified->unsafe_to_store,
    };
    result->revalidated = true;
    if (!merged.failed && draft_complete(&draft, result, ctx, response)) {
        /* The older stamp stays, so that a purge which came as the fetch started still applies. */
        draft.parts.fetch_stamp = MIN(draft.parts.fetch_stamp, stale->fetch_stamp);
        /* The body was made for the first requester, so it may still be personal. */
        draft.parts.freshness.forbids_heuristic |= stale->freshness.forbids_heuristic;
        /* The copy keeps its variant, so that it goes on serving all the requests that it did. */
        if (result->refusal == REFUSAL_NONE &&
            variants_vary_alike(draft.parts.variant, object_variant(stale)))
            draft.parts.variant = object_variant(stale);
        result->object = object_compact(&draft.parts, stale);
    }
    buffer_free(&merged);
    draft_end(&draft);
    return result->object != NULL;
}

void fetch_result_free(struct fetch_result *result)
{
    object_release(result->object);
    buffer_free(&result->private_fields);
}
