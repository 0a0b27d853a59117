/* The first part of an exchange's life: RAM, then the disk, then a fetch that it joins or leads. */
#include "proxy/exchange/slicing.h"
#include "proxy/exchange/steps.h"
#include "rules/partial.h"

/* A key whose copies on disk change faster than they are read goes to the origin in the end. */
#define LOAD_LIMIT 4

void forget_stale(struct exchange *exchange)
{
    object_release(exchange->stale);
    exchange->stale = NULL;
}

void forget_load(struct exchange *exchange)
{
    load_release(exchange->load);
    exchange->load = NULL;
}

static struct fetch_order order_for(const struct exchange *exchange, enum fetch_kind kind)
{
    return (struct fetch_order){
        .kind = kind,
        .errand = &exchange->errand,
        .stale = exchange->stale,
        .variant = buffer_span(&exchange->selector.variant),
        .upload = exchange->upload,
    };
}

static void wait_for(struct exchange *exchange, struct fetch *fetch, enum fetch_kind kind,
                     bool leads)
{
    exchange->state = EXCHANGE_WAITING;
    exchange->fetch = fetch;
    exchange->fetch_kind = kind;
    exchange->leads = leads;
    fetch_attach_reader(fetch, &exchange->reply.reader, exchange->wake);
}

bool lead(struct exchange *exchange, enum fetch_kind kind, struct board *board)
{
    struct fetch_order order = order_for(exchange, kind);
    struct fetch *fetch = fetch_start(&order, board);
    if (fetch)
        wait_for(exchange, fetch, kind, true);
    return fetch != NULL;
}

bool lead_afresh(struct exchange *exchange, enum fetch_kind kind)
{
    struct board *board = errand_lock_board(&exchange->errand);
    bool started = lead(exchange, kind, board);
    board_unlock(board);
    return started;
}

/* RAM's copy comes first, since it may be newer. Most often it is the one just loaded. */
static void consult_load(struct exchange *exchange, bool *known)
{
    const struct load *load = exchange->load;
    /* A purge that this node has only now heard of may be older than the request. */
    if (load->object && !verdict_is_clear(shelf_judge(load->object))) {
        exchange->status.from_disk = false;
        forget_load(exchange);
        return;
    }
    exchange->status.from_disk = load->object != NULL;
    if (load->object && !exchange->stale)
        exchange->stale = object_retain(load->object);
    *known |= load->known;
    selector_matches(&exchange->selector, buffer_span(&load->selector.variant)); /* what varies */
}

/* Whether RAM has nothing, and the disk may have something that the exchange has not seen. */
static bool disk_has_news(const struct exchange *exchange)
{
    struct rack *rack = shelf_rack(exchange->errand.tenant->shelf);
    if (!rack || exchange->stale_is_in_ram)
        return false;
    uint64_t version = rack_version(rack, exchange->errand.key.text);
    return version != 0 && (!exchange->load || version != exchange->load->version);
}

static bool start_load(struct exchange *exchange)
{
    const struct errand *errand = &exchange->errand;
    if (exchange->loads >= LOAD_LIMIT || !disk_has_news(exchange))
        return false;
    forget_load(exchange);
    exchange->loads++;
    exchange->load = load_start(errand->worker->loader, shelf_rack(errand->tenant->shelf),
                                errand->key.text, &errand->request, exchange->wake);
    if (exchange->load)
        exchange->state = EXCHANGE_LOADING;
    return exchange->load != NULL;
}

/* Leaves what the store has for this request, if anything, in `stale`. */
static enum reuse consult_store(struct exchange *exchange, int64_t now)
{
    const struct errand *errand = &exchange->errand;
    bool known;
    /* Read first: a node becomes sure by applying purges, which the copy must then be judged by. */
    bool trusted = trusts_store(exchange);
    forget_stale(exchange);
    exchange->stale = shelf_find(errand->tenant->shelf, errand->key, &exchange->selector, &known);
    exchange->stale_is_in_ram = exchange->stale != NULL;
    if (exchange->load)
        consult_load(exchange, &known);
    if (!exchange->stale) {
        exchange->status.forward = known ? FORWARD_VARY_MISS : FORWARD_URI_MISS;
        return REUSE_NOT_STALE;
    }
    enum reuse reuse = freshness_judge(&exchange->stale->freshness, &errand->demand, now);
    /* A stale copy would be taken for the origin's answer by the node that asks for it. */
    bool only_fresh = errand->referral == REFERRAL_FOR_COPY;
    if (reuse_allowed(reuse) && (!trusted || (only_fresh && reuse != REUSE_FRESH)))
        reuse = REUSE_NOT_STALE;
    exchange->status.forward = reuse == REUSE_NOT_STALE ? FORWARD_STALE : FORWARD_REQUEST;
    if (reuse == REUSE_NOT_AUTHORIZED)
        forget_stale(exchange);
    return reuse;
}

static struct flight *find_flight(struct exchange *exchange, struct board *board, bool needs_head,
                                  int64_t now)
{
    const struct errand *errand = &exchange->errand;
    return (needs_head ? board_find_answered : board_find)(
        board, errand->key, errand->demand.authorized, &exchange->selector, now);
}

/* Returns how the stored copy may be used now: it may have been renewed a moment ago. */
static enum reuse revalidate_behind(struct exchange *exchange, int64_t now)
{
    struct board *board = errand_lock_board(&exchange->errand);
    enum reuse reuse = consult_store(exchange, now);
    if (reuse == REUSE_WHILE_REVALIDATING && !exchange->errand.demand.directives.no_store &&
        !find_flight(exchange, board, false, now) && !disk_has_news(exchange)) {
        struct fetch_order order = order_for(exchange, FETCH_SHARED);
        fetch_start(&order, board);
    }
    board_unlock(board);
    return reuse;
}

static enum fetch_kind choose_fetch(const struct exchange *exchange, const struct board *board,
                                    int64_t now)
{
    const struct errand *errand = &exchange->errand;
    const struct demand *demand = &errand->demand;
    /* A slice is not what the client asked for. */
    enum fetch_kind own =
        errand_has_slice(errand) || exchange->slicing.is_piece ? FETCH_ALONE : FETCH_AS_SENT;
    if (demand->directives.no_store ||
        (demand->authorized && errand->request.method == METHOD_HEAD))
        return own;
    if (board_is_unshareable(board, errand->key, errand_names_user(errand), now))
        return exchange->stale ? FETCH_ALONE : own;
    bool must_ask = demand->directives.no_cache || demand->policy->coherence == COHERENCE_VALIDATE;
    return must_ask || exchange->waits >= WAIT_LIMIT ? FETCH_ALONE : FETCH_SHARED;
}

/* Whether to wait for the head of another's fetch. An event stream is never shared, and the answer
 * to a request with credentials seldom is, unless the last one was. */
static bool may_wait(const struct exchange *exchange)
{
    const struct errand *errand = &exchange->errand;
    bool was_shared = exchange->stale &&
                      freshness_lifetime(&exchange->stale->freshness, errand->demand.policy) > 0;
    return !exchange->timed_out && (!errand->demand.authorized || was_shared) &&
           !fields_list_has(&errand->request.fields, FIELD_ACCEPT, SPAN("text/event-stream"));
}

static void join_or_lead(struct exchange *exchange, struct board *board, int64_t now)
{
    enum fetch_kind kind = choose_fetch(exchange, board, now);
    bool waits = may_wait(exchange);
    struct flight *flight = kind == FETCH_SHARED ? find_flight(exchange, board, !waits, now) : NULL;
    if (flight) {
        wait_for(exchange, fetch_follow(flight), kind, false);
        limit_waiting(exchange);
    } else if (kind == FETCH_AS_SENT || !slicing_applies(exchange)) {
        lead(exchange, kind == FETCH_SHARED && !waits ? FETCH_ALONE : kind, board);
    }
}

/* Loads from disk, or else joins or starts a fetch, unless one has just ended and the store now has
 * the answer. */
static enum reuse look_further(struct exchange *exchange, bool may_fetch, int64_t now)
{
    struct board *board = errand_lock_board(&exchange->errand);
    enum reuse reuse = consult_store(exchange, now);
    if (!reuse_allowed(reuse) && !start_load(exchange) && may_fetch)
        join_or_lead(exchange, board, now);
    board_unlock(board);
    return reuse;
}

/* After coalesce_timeout, one waiter asks for itself in case only the first fetch is stuck. The
 * rest of the crowd keeps off a slow origin, if its stale copy may stand in for an error. A timeout
 * of 0 has not shown the origin to be slow. */
static bool settles_for_stale(const struct exchange *exchange, int64_t now)
{
    const struct errand *errand = &exchange->errand;
    if (errand->demand.policy->coalesce_timeout == 0 || !stale_covers(exchange, TROUBLE_ERROR, now))
        return false;
    struct board *board = errand_lock_board(errand);
    bool asked_again = board_count_unanswered(board, errand->key) > 1;
    board_unlock(board);
    return asked_again;
}

void look_up(struct exchange *exchange, int64_t now)
{
    bool may_fetch = !exchange->errand.demand.directives.only_if_cached &&
                     exchange->errand.referral != REFERRAL_FOR_COPY;
    exchange->state = EXCHANGE_WAITING;
    exchange->status.from_disk = false;
    enum reuse reuse = consult_store(exchange, now);
    if (exchange->stale && !exchange->status.from_disk) /* a load has counted itself */
        store_touch(exchange->stale);
    if (reuse == REUSE_WHILE_REVALIDATING)
        reuse = revalidate_behind(exchange, now);
    if (exchange->timed_out && reuse == REUSE_NOT_STALE && settles_for_stale(exchange, now)) {
        reply_from_store(exchange, RESULT_STALE, "coalesce-timeout", now);
        return;
    }
    if (!reuse_allowed(reuse))
        reuse = look_further(exchange, may_fetch, now);
    if (exchange->fetch || exchange->state == EXCHANGE_LOADING)
        return;
    if (!reuse_allowed(reuse) && slicing_applies(exchange)) {
        const struct errand *errand = &exchange->errand;
        slicing_look_up(exchange, slice_for_request(&errand->request, errand->demand.policy->slice),
                        now);
        return;
    }

    exchange->status.forward = FORWARD_NONE;
    if (reuse == REUSE_FRESH)
        reply_from_store(exchange, RESULT_HIT, exchange->status.from_disk ? "disk" : "ram", now);
    else if (reuse == REUSE_WHILE_REVALIDATING)
        reply_from_store(exchange, RESULT_STALE, "stale-while-revalidate", now);
    else if (reuse == REUSE_STALE_BY_REQUEST)
        reply_from_store(exchange, RESULT_STALE, "max-stale", now);
    else if (may_fetch)
        reply_with_fault(exchange, OUT_OF_MEMORY);
    else
        reply_with_fault(exchange, FAULT(504, "only-if-cached", "No stored response will do."));
}
