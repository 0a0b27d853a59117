#include "proxy/fetch/dialogue.h"

#include "base/clock.h"
#include "http/upgrade.h"
#include "proxy/fetch/invalidation.h"
#include "rules/compression.h"
#include "rules/cookies.h"
#include "rules/location.h"
#include "rules/partial.h"
#include "rules/validation.h"
#include "site/nodes.h"

void dialogue_append_fields(const struct fetch *fetch, const struct stage *stage,
                            struct buffer *out)
{
    const struct errand *errand = &fetch->errand;
    field_set dropped = fetch_kind_is_whole(fetch->kind) ? CLIENT_CONDITION_FIELDS : 0;
    if (range_is_foreign(&errand->request.fields))
        dropped &= ~(FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE));
    field_set restated = errand->demand.policy->compress && stage->role != STAGE_NODE
                             ? compression_restated_fields(&errand->request) & ~dropped
                             : 0;
    errand_append_fields(errand, stage, dropped | restated, out);
    compression_restate(out, &errand->request, restated);
    if (errand_has_slice(errand)) {
        buffer_append(out, SPAN("Range: "));
        slice_append(out, errand->slice);
        buffer_append(out, SPAN("\r\n"));
    }
    if (fetch->conditional) {
        struct fields stored = object_fields(fetch->fill.stale);
        validators_append(out, &stored);
    }
}

bool dialogue_is_unasked(const struct fetch *fetch, int status)
{
    return status == 304 && fetch_kind_is_whole(fetch->kind) && fetch->fill.stale &&
           !fetch->conditional;
}

bool dialogue_renews_other(const struct fetch *fetch, const struct response *response)
{
    if (!fetch->conditional || response->status != 304)
        return false;
    struct fields stored = object_fields(fetch->fill.stale);
    return !renewal_applies(&stored, &response->fields);
}

static bool build_outcome(struct fetch *fetch, const struct response *response, int64_t now)
{
    const struct errand *errand = &fetch->errand;
    struct occasion occasion = {
        .request = &errand->request,
        .demand = &errand->demand,
        .shelf = errand->tenant->shelf,
        .key = errand->key,
        .slice = errand->slice,
        .head_only = errand->request.method == METHOD_HEAD,
        .begun = fetch->begun,
        .response_time = now,
        .date = clock_wall(),
    };
    bool has_body = !occasion.head_only && status_has_body(response->status);
    body_expect(fetch->body, has_body ? response->length : 0);
    fetch->outcome.origin_status = response->status;
    if (fetch->conditional && response->status == 304)
        return outcome_from_renewal(&fetch->outcome, &occasion, response, fetch->fill.stale);
    return outcome_from_response(&fetch->outcome, &occasion, response, fetch->body);
}

/* RFC 9110 section 9.3.3. The fill comes after the invalidation that the POST itself causes. */
static void offer_post_response(struct fetch *fetch, const struct response *response)
{
    const struct errand *errand = &fetch->errand;
    if (fetch->kind != FETCH_AS_SENT || response->status != 200 ||
        !fetch->outcome.object->freshness.is_explicit ||
        !errand_is_named_by(errand, &response->fields, FIELD_CONTENT_LOCATION))
        return;
    /* The origin has seen what it would not have seen of a GET. */
    if (!key_has_host_as_sent(errand->key.text, &errand->request) ||
        cookies_match(&errand->request.fields, &errand->demand.policy->ignore_cookies))
        return;
    struct board *board = errand_lock_board(errand);
    fill_announce(&fetch->fill, board, SPAN(""), false);
    board_unlock(board);
}

/* What is left to the serving node when a request is forwarded. */
static void note_own_response(struct fetch *fetch, const struct response *response)
{
    const struct errand *errand = &fetch->errand;
    if (dispatch_stage(fetch->dispatch)->role != STAGE_DONOR)
        latencies_add(&errand_counts(errand)->latencies[HISTOGRAM_ORIGIN],
                      clock_steady_microseconds() - fetch->asked);
    if (!site_is_held_here(errand_config(errand), errand->site))
        errand->tenant->last_guest_fetch = clock_steady();
    if (!method_is_safe(errand->request.method) && response->status < 400)
        invalidate_after(errand, &response->fields, dispatch_endpoint(fetch->dispatch));
}

static bool take_final_head(struct fetch *fetch, const struct response *response)
{
    enum method method = fetch->errand.request.method;
    int64_t now = clock_cache();
    fetch->outcome.forwarded = dispatch_stage(fetch->dispatch)->role == STAGE_NODE;
    if (!fetch->outcome.forwarded)
        note_own_response(fetch, response);
    if (!build_outcome(fetch, response, now))
        return false;
    if (response->status == 101) {
        upgrade_append_fields(&fetch->outcome.personal, &response->fields);
        fetch->channel = dispatch_take_channel(fetch->dispatch);
    }
    if (method == METHOD_POST && !fetch->outcome.forwarded)
        offer_post_response(fetch, response);
    if (fetch->kind == FETCH_PART && response->status != 206 &&
        fetch->outcome.refusal == REFUSAL_NONE)
        fetch->outcome.refusal = REFUSAL_RANGE;
    if (fetch->fill.flight.listed)
        fill_decide(&fetch->fill, &fetch->outcome, now);
    else
        fetch->outcome.refusal = REFUSAL_METHOD;
    if (!fetch->fill.intake.object)
        body_stream(fetch->body);
    return true;
}

/* A response that is more than a slice is stored once, under the URL's own key. */
static bool take_head_for_slice(struct fetch *fetch, struct response response)
{
    struct errand *errand = &fetch->errand;
    struct buffer storage = {0};
    partial_promote(&response, &storage);
    if (status_leaves_slices(response.status)) {
        errand->key = key_of(errand->tenant->seed, key_url(errand->key.text));
        fetch->conditional = false;
        fill_leave_slice(&fetch->fill, response.status);
    }
    bool taken = take_final_head(fetch, &response);
    buffer_free(&storage);
    return taken;
}

static void rewrite_locations(const struct fetch *fetch, struct response *response,
                              struct buffer *storage)
{
    const struct site *site = fetch->errand.site;
    struct span url = span_of(dispatch_endpoint(fetch->dispatch)->url);
    struct origin_names names = {&site->origin.servers, site->origin.host, &site->hosts,
                                 span_skip(&url, SPAN("https:"))};
    locations_rewrite(storage, &response->fields, &fetch->errand.request, &names);
    if (storage->length > 0)
        response->fields.text = buffer_span(storage);
}

bool dialogue_take_head(struct fetch *fetch, const struct response *response)
{
    struct response taken = *response;
    struct buffer storage = {0};
    if (dispatch_stage(fetch->dispatch)->role == STAGE_ORIGIN)
        rewrite_locations(fetch, &taken, &storage);
    bool succeeded =
        !storage.failed && (errand_has_slice(&fetch->errand) ? take_head_for_slice(fetch, taken)
                                                             : take_final_head(fetch, &taken));
    buffer_free(&storage);
    return succeeded;
}
