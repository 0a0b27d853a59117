#include "cluster/purges/sender.h"

#include "cluster/purges/lease.h"

static struct log_position own_saved(const struct purge_sender *sender)
{
    return sender->writer->saved[sender->cluster->self->index];
}

/* Pushing. */

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct peer_progress *progress = CONTAINER_OF(call, struct peer_progress, call);
    struct purge_sender *sender = progress->sender;
    progress->answered = !reply->error;
    if (reply->refused)
        progress->refused = progress->tried;
    if (!reply->error) {
        struct log_position positions[MOST_NODES];
        purge_logs_read_positions(sender->writer->logs, buffer_span(&reply->body), positions);
        struct log_position position = positions[sender->cluster->self->index];
        bool has_advanced = !log_position_covers(progress->applied, position);
        progress->applied = position;
        progress->confirmed = position.epoch == own_saved(sender).epoch ? position.number : 0;
        if (has_advanced || progress->probing)
            progress->tried = 0;
    }
    purge_sender_run(sender);
}

static void push(struct purge_sender *sender, struct peer *peer)
{
    struct peer_progress *progress = &sender->progress[peer->index];
    const struct purge_logs *logs = sender->writer->logs;
    struct log_position saved = own_saved(sender);
    if (!peer_call_is_idle(&progress->call) ||
        saved.number <= MAX(progress->confirmed, progress->tried) ||
        saved.epoch != logs->nodes[logs->self].last.epoch)
        return;
    progress->tried = saved.number;
    /* A peer that was down may be far behind, so it is first only asked for its position. */
    progress->probing = peer->health->state != PEER_UP && !progress->answered;
    struct buffer text = {0};
    purge_logs_write(logs, logs->self, progress->applied, saved.number,
                     progress->probing ? 0 : PURGE_BATCH_LIMIT, &text);
    peer_call_bytes(&progress->call, peer, PURGES_ROUTE, buffer_span(&text), 0, on_reply);
    buffer_free(&text);
}

/* Acknowledging. */

/* How long other nodes' leases may last: a little over node_timeout, for slower clocks. */
static int64_t lease_expiry_time(const struct purge_sender *sender)
{
    int64_t timeout = cluster_config(sender->cluster)->cluster.node_timeout;
    return timeout + timeout / 16;
}

/* Updates the result in a waiter whose purges are saved here, and returns whether it is final. */
static bool is_acknowledged(void *context, struct purge_waiter *waiter)
{
    struct purge_sender *sender = context;
    const struct cluster *cluster = sender->cluster;
    node_set holders = node_bit(cluster->self->index);
    node_set gone = 0;
    for (size_t i = 0; i < cluster->peer_count; i++) {
        holders |= sender->progress[i].confirmed >= waiter->number ? node_bit(i) : 0;
        gone |= sender->progress[i].refused >= waiter->number ? node_bit(i) : 0;
    }
    int64_t now = clock_since_boot();
    bool has_quorum = is_quorum(holders, cluster->peer_count);
    if (waiter->due == 0)
        waiter->wait.error = sender->writer->error;
    if (waiter->due == 0 || (has_quorum && waiter->too_few))
        waiter->due = now + lease_expiry_time(sender);
    waiter->unreached = cluster_others(cluster) & ~holders;
    bool is_certain = (waiter->unreached & ~gone) == 0;
    waiter->too_few = !has_quorum && !is_certain;
    if (is_certain || now >= waiter->due)
        return true;
    sender->next_due = MIN(sender->next_due, waiter->due);
    return false;
}

static void finish_waiters(struct purge_sender *sender)
{
    sender->next_due = INT64_MAX;
    purge_bus_finish_waiters(&sender->cluster->proxy->purge_bus, own_saved(sender).number,
                             is_acknowledged, sender);
    if (sender->next_due != INT64_MAX)
        timer_set(&sender->timer, MAX(sender->next_due - clock_since_boot(), 0));
}

void purge_sender_run(struct purge_sender *sender)
{
    for (node_set rest = cluster_others(sender->cluster); rest;)
        push(sender, &sender->cluster->peers[node_set_take(&rest)]);
    finish_waiters(sender);
}

static void on_due(struct timer *timer)
{
    finish_waiters(CONTAINER_OF(timer, struct purge_sender, timer));
}

void purge_sender_note_answer(struct purge_sender *sender, const struct peer *peer,
                              struct log_position applied)
{
    struct peer_progress *progress = &sender->progress[peer->index];
    if (!peer_call_is_idle(&progress->call))
        return;
    progress->applied = applied;
    progress->tried = 0;
    purge_sender_run(sender);
}

void purge_sender_start_over(struct purge_sender *sender)
{
    for (size_t i = 0; i < sender->cluster->peer_count; i++) {
        struct peer_progress *progress = &sender->progress[i];
        peer_call_cancel(&progress->call);
        *progress = (struct peer_progress){.sender = sender, .applied = progress->applied};
    }
}

void purge_sender_init(struct purge_sender *sender, struct cluster *cluster,
                       const struct purge_log_writer *writer)
{
    *sender = (struct purge_sender){.cluster = cluster, .writer = writer};
    timer_init(&sender->timer, cluster->loop, on_due);
    purge_sender_start_over(sender);
}

void purge_sender_stop(struct purge_sender *sender)
{
    purge_sender_start_over(sender);
    timer_destroy(&sender->timer);
}
