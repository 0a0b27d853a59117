#include "proxy/fetch/outcome.h"

#include "http/date.h"
#include "rules/partial.h"
#include "rules/unkeyed.h"
#include "rules/validation.h"
#include "rules/vary.h"

#define USUAL_HEAD 1024

/* An object's parts while they are being put together. */
struct draft {
    struct object_parts parts;
    struct buffer fields; /* end to end, and dated */
    struct buffer head;
    struct buffer variant;
    char fields_storage[USUAL_HEAD];
    char head_storage[USUAL_HEAD];
};

static void draft_begin(struct draft *draft, const struct occasion *occasion,
                        const struct response *response)
{
    draft->fields = BUFFER_IN(draft->fields_storage);
    draft->head = BUFFER_IN(draft->head_storage);
    draft->variant = (struct buffer){0};
    /* Where no body follows, Content-Length describes one that was not sent, and so it stays. */
    bool describes_other = occasion->head_only || response->status == 304;
    fields_copy(&draft->fields, response->fields.text,
                HOP_BY_HOP_FIELDS | (describes_other ? 0 : FIELD_BIT(CONTENT_LENGTH)));
    if (!fields_have(&response->fields, FIELD_DATE)) /* RFC 9110 section 6.6.1 */
        date_field_append(&draft->fields, occasion->date);
}

static void draft_end(struct draft *draft)
{
    buffer_free(&draft->fields);
    buffer_free(&draft->head);
    buffer_free(&draft->variant);
}

static bool is_personal(const struct field *field, const struct cache_policy *policy,
                        struct name_set *withheld)
{
    if (field->id == FIELD_SET_COOKIE && policy->set_cookie == SET_COOKIE_STRIP)
        return true;
    return field->id != FIELD_VARY && name_set_has(withheld, field->name);
}

/* Age is left out of the head because every later use works out its own. */
static void split_fields(struct draft *draft, struct outcome *outcome, struct span text,
                         const struct cache_policy *policy, struct name_set *withheld)
{
    for (struct field field; field_next(&text, &field);) {
        if (field.id == FIELD_AGE && outcome->renewed)
            continue;
        bool personal = field.id == FIELD_AGE || is_personal(&field, policy, withheld);
        buffer_append(personal ? &outcome->personal : &draft->head, field.line);
    }
}

static enum refusal judge_partial(struct draft *draft, const struct occasion *occasion,
                                  const struct response *response)
{
    bool is_slice = occasion->slice.end > 0;
    const struct fields *asked = &occasion->request->fields;
    if (!is_slice && (!fields_have(asked, FIELD_RANGE) || range_is_foreign(asked)))
        return REFUSAL_RANGE;
    if (is_slice ? !slice_is_sound(occasion->slice, &response->fields, response->length)
                 : !part_is_sound(response, occasion->request))
        return REFUSAL_RANGE;
    if (!is_slice)
        part_mark_append(&draft->variant, &response->fields);
    return REFUSAL_NONE;
}

/* By the response's Vary, and by what it should have had. */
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

static enum refusal judge(struct draft *draft, const struct occasion *occasion,
                          const struct response *response, const struct directives *directives,
                          struct freshness *freshness, int64_t request_time)
{
    if (occasion->head_only)
        return REFUSAL_HEAD;
    enum refusal refusal = storable_judge(response, directives, freshness, occasion->request,
                                          occasion->demand, request_time);
    if (refusal == REFUSAL_NONE)
        refusal = unkeyed_judge_target(occasion->request, occasion->key.text, response,
                                       occasion->demand->policy);
    if (refusal == REFUSAL_NONE && response->status == 206)
        refusal = judge_partial(draft, occasion, response);
    return refusal == REFUSAL_NONE ? append_variant(draft, occasion->request, response) : refusal;
}

static bool draft_complete(struct draft *draft, struct outcome *outcome,
                           const struct occasion *occasion, struct response response)
{
    struct name_set withheld = {0};
    struct directives directives;
    directives_of_response(&directives, &response.fields, &withheld);
    /* The origin's dates are compared with the wall clock, and the result is kept by ours. */
    int64_t lead = occasion->response_time - occasion->date;
    struct freshness freshness = freshness_read(&response, &directives, occasion->demand->policy,
                                                outcome->request_time - lead, occasion->date);
    freshness.born += lead;
    status_line_append(&draft->head, response.status, response.reason);
    split_fields(draft, outcome, response.fields.text, occasion->demand->policy, &withheld);
    name_set_free(&withheld);
    if (draft->fields.failed || draft->head.failed || outcome->personal.failed)
        return false;

    response.fields.text = head_fields(buffer_span(&draft->head)).text;
    outcome->refusal =
        judge(draft, occasion, &response, &directives, &freshness, outcome->request_time);
    draft->parts = (struct object_parts){
        .shelf = occasion->shelf,
        .key = occasion->key,
        .variant = buffer_span(&draft->variant),
        .head = buffer_span(&draft->head),
        .status = response.status,
        .freshness = freshness,
        .begun = occasion->begun,
    };
    return !draft->variant.failed;
}

bool outcome_from_response(struct outcome *outcome, const struct occasion *occasion,
                           const struct response *response, struct body *body)
{
    struct draft draft;
    draft_begin(&draft, occasion, response);
    struct response passed = *response;
    passed.fields.text = buffer_span(&draft.fields);
    passed.fields.absent &= ~FIELD_BIT(DATE);
    if (!draft.fields.failed && draft_complete(&draft, outcome, occasion, passed))
        outcome->object = object_create(&draft.parts, body);
    draft_end(&draft);
    return outcome->object != NULL;
}

bool outcome_from_renewal(struct outcome *outcome, const struct occasion *occasion,
                          const struct response *renewal, const struct object *stale)
{
    struct draft draft;
    draft_begin(&draft, occasion, renewal);
    struct fields stored = object_fields(stale);
    struct buffer merged = {0};
    if (!draft.fields.failed)
        renewal_merge(&merged, &stored, &(struct fields){.text = buffer_span(&draft.fields)});
    struct response response = {
        .status = stale->status,
        .reason = head_reason(object_head(stale)),
        .fields = {.text = buffer_span(&merged)},
        .length = object_progress(stale).length,
        .doubtful = renewal->doubtful,
    };
    outcome->renewed = true;
    if (!merged.failed && draft_complete(&draft, outcome, occasion, response)) {
        /* A 304 must not carry the stale copy past a purge that came as the fetch was starting. */
        draft.parts.begun = MIN(draft.parts.begun, stale->begun);
        /* The body is still the one that was made for whoever first asked. */
        draft.parts.freshness.forbids_guess |= stale->freshness.forbids_guess;
        /* A 304 to one of the requests that a copy serves leaves it serving the others too. */
        if (outcome->refusal == REFUSAL_NONE &&
            variants_vary_alike(draft.parts.variant, object_variant(stale)))
            draft.parts.variant = object_variant(stale);
        outcome->object = object_settle(&draft.parts, stale);
    }
    buffer_free(&merged);
    draft_end(&draft);
    return outcome->object != NULL;
}

void outcome_free(struct outcome *outcome)
{
    object_release(outcome->object);
    buffer_free(&outcome->personal);
}
