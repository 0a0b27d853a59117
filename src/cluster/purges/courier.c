#include "cluster/purges/courier.h"

#include "cluster/purges/proof.h"

static struct purge_mark own_saved(const struct courier *courier)
{
    return courier->scribe->saved[courier->cluster->self->index];
}

/* Pushing. */

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct delivery *delivery = CONTAINER_OF(call, struct delivery, call);
    struct courier *courier = delivery->courier;
    delivery->answered = !reply->error;
    if (reply->refused)
        delivery->refused = delivery->tried;
    if (!reply->error) {
        struct purge_mark marks[MOST_NODES];
        chronicle_read_marks(courier->scribe->chronicle, buffer_span(&reply->body), marks);
        struct purge_mark mark = marks[courier->cluster->self->index];
        bool has_moved = !mark_covers(delivery->applied, mark);
        delivery->applied = mark;
        delivery->confirmed = mark.epoch == own_saved(courier).epoch ? mark.number : 0;
        if (has_moved || delivery->only_asking)
            delivery->tried = 0;
    }
    courier_run(courier);
}

static void push(struct courier *courier, struct peer *peer)
{
    struct delivery *delivery = &courier->deliveries[peer->index];
    const struct chronicle *chronicle = courier->scribe->chronicle;
    struct purge_mark saved = own_saved(courier);
    if (!peer_call_is_idle(&delivery->call) ||
        saved.number <= MAX(delivery->confirmed, delivery->tried) ||
        saved.epoch != chronicle->logs[chronicle->self].last.epoch)
        return;
    delivery->tried = saved.number;
    /* One that is down may lack very much, so it is first only asked what it has. */
    delivery->only_asking = peer->health->state != PEER_UP && !delivery->answered;
    struct buffer text = {0};
    chronicle_write(chronicle, chronicle->self, delivery->applied, saved.number,
                    delivery->only_asking ? 0 : PURGE_BATCH_LIMIT, &text);
    peer_call_bytes(&delivery->call, peer, PURGES_ROUTE, buffer_span(&text), 0, on_reply);
    buffer_free(&text);
}

/* Acknowledging. */

/* A little over node_timeout, since another machine's clock may run slower. */
static int64_t lapse_time(const struct courier *courier)
{
    int64_t timeout = cluster_config(courier->cluster)->cluster.node_timeout;
    return timeout + timeout / 16;
}

/* Returns whether the receipt is finished. */
static bool judge(const struct courier *courier, struct purge_receipt *receipt, int64_t now)
{
    const struct cluster *cluster = courier->cluster;
    node_set holders = node_bit(cluster->self->index);
    node_set gone = 0;
    for (size_t i = 0; i < cluster->peer_count; i++) {
        holders |= courier->deliveries[i].confirmed >= receipt->number ? node_bit(i) : 0;
        gone |= courier->deliveries[i].refused >= receipt->number ? node_bit(i) : 0;
    }
    bool has_quorum = is_quorum(holders, cluster->peer_count);
    if (receipt->due == 0 || (has_quorum && receipt->too_few))
        receipt->due = now + lapse_time(courier);
    receipt->unreached = cluster_others(cluster) & ~holders;
    bool is_certain = (receipt->unreached & ~gone) == 0;
    receipt->too_few = !has_quorum && !is_certain;
    return is_certain || now >= receipt->due;
}

static void finish_receipts(struct courier *courier)
{
    struct herald *herald = &courier->cluster->proxy->herald;
    int64_t now = clock_since_boot();
    int64_t next = INT64_MAX;
    pthread_mutex_lock(&herald->lock);
    for (struct purge_receipt *receipt = LIST_FIRST(&herald->receipts), *after; receipt;
         receipt = after) {
        after = LIST_NEXT(receipt, link);
        if (receipt->number > own_saved(courier).number)
            continue;
        if (receipt->due == 0)
            receipt->wait.error = courier->scribe->error;
        if (judge(courier, receipt, now))
            purge_receipt_finish(receipt);
        else
            next = MIN(next, receipt->due);
    }
    pthread_mutex_unlock(&herald->lock);
    if (next != INT64_MAX)
        timer_set(&courier->timer, next - now);
}

void courier_run(struct courier *courier)
{
    for (node_set rest = cluster_others(courier->cluster); rest;)
        push(courier, &courier->cluster->peers[node_set_take(&rest)]);
    finish_receipts(courier);
}

static void on_due(struct timer *timer)
{
    finish_receipts(CONTAINER_OF(timer, struct courier, timer));
}

void courier_note_answer(struct courier *courier, const struct peer *peer,
                         struct purge_mark applied)
{
    struct delivery *delivery = &courier->deliveries[peer->index];
    if (!peer_call_is_idle(&delivery->call))
        return;
    delivery->applied = applied;
    delivery->tried = 0;
    courier_run(courier);
}

void courier_start_over(struct courier *courier)
{
    for (size_t i = 0; i < courier->cluster->peer_count; i++) {
        struct delivery *delivery = &courier->deliveries[i];
        peer_call_cancel(&delivery->call);
        *delivery = (struct delivery){.courier = courier, .applied = delivery->applied};
    }
}

void courier_init(struct courier *courier, struct cluster *cluster, const struct scribe *scribe)
{
    *courier = (struct courier){.cluster = cluster, .scribe = scribe};
    timer_init(&courier->timer, cluster->loop, on_due);
    courier_start_over(courier);
}

void courier_stop(struct courier *courier)
{
    courier_start_over(courier);
    timer_destroy(&courier->timer);
}
