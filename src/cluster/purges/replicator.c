#include "cluster/purges/replicator.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/mutex.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_router.h"
#include "cluster/purges/epoch.h"
#include "cluster/purges/lease.h"
#include "cluster/purges/sender.h"
#include "proxy/purge/invalidation.h"

/* A peer's push, which is answered once its purges have been saved. */
struct pending_push {
    struct peer_request *request; /* or NULL */
    struct log_position position;
};

struct purge_replicator {
    struct cluster *cluster;
    struct purge_bus *bus;
    struct purge_logs logs;
    struct purge_log_writer writer;
    struct purge_sender sender;
    struct purge_lease lease;
    struct epoch_choice epoch;
    struct task wake;
    struct heartbeat_hook hook;
    struct peer_route route;
    struct pending_push pushes[MOST_NODES];
    bool must_revalidate; /* a purge failed for lack of memory, so the lease is suspended */

    /* The last number that this node skipped in its log, to make all others revalidate. */
    uint64_t gap;

    /* Each log's epoch at the last revalidate_all, which covered losses in earlier epochs. */
    uint64_t revalidated_in[MOST_NODES];
};

/* Applying. */

static void purge_cache(struct purge_replicator *replicator, struct site_cache *cache,
                        const struct purge *purge)
{
    if (site_cache_purge(cache, purge))
        return;
    replicator->must_revalidate = true;
    replicator->bus->lease_until = 0;
}

static void revalidate_all(struct purge_replicator *replicator, const char *why, const char *node)
{
    const struct generation *generation = replicator->cluster->proxy->generation;
    log_line("purges may have been missed, since %s%s: what is stored will be validated before use",
             why, node);
    replicator->must_revalidate = false;
    for (size_t i = 0; i < replicator->logs.count; i++)
        replicator->revalidated_in[i] = replicator->logs.nodes[i].last.epoch;
    for (size_t i = 0; i < generation->config->site_count; i++)
        purge_cache(replicator, generation->tenants[i]->cache, &PURGE_REVALIDATE_ALL);
}

/* A site that is not known here has nothing stored. */
static void apply_to_site(struct purge_replicator *replicator, struct span name,
                          const struct purge *purge)
{
    ASSERT_LOCKED(&replicator->bus->lock);
    struct proxy *proxy = replicator->cluster->proxy;
    const struct generation *generation = proxy->generation;
    const struct site *site = config_find_site(generation->config, name);
    if (site && purge->kind == PURGE_CHANGE)
        invalidate_for_peer(proxy, generation, site, purge);
    else if (site)
        purge_cache(replicator, generation->tenants[site->index]->cache, purge);
}

static void apply(struct purge_logs *logs, size_t node, struct span site, const struct purge *purge)
{
    struct purge_replicator *replicator = CONTAINER_OF(logs, struct purge_replicator, logs);
    ASSERT(node != logs->self);
    mutex_lock(&replicator->bus->lock);
    if (site.data)
        apply_to_site(replicator, site, purge);
    else
        revalidate_all(replicator, "there is a gap in the log of node ", logs->nodes[node].node);
    purge_bus_advance(replicator->bus, node, logs->nodes[node].last);
    mutex_unlock(&replicator->bus->lock);
}

/* Returns false if the text is damaged. If it replaces a log, this node can no longer pass on the
 * purges that it had of that log, so it leaves a gap in its own to make all others revalidate. */
static bool take_logs(struct purge_replicator *replicator, struct span text)
{
    bool is_intact = purge_logs_take(&replicator->logs, text);
    mutex_lock(&replicator->bus->lock);
    if (replicator->logs.has_dropped_purges)
        replicator->gap = purge_bus_take_number(replicator->bus);
    mutex_unlock(&replicator->bus->lock);
    replicator->logs.has_dropped_purges = false;
    return is_intact;
}

/* Saving. */

static void answer_if_saved(struct purge_replicator *replicator, size_t node)
{
    struct pending_push *push = &replicator->pushes[node];
    struct log_position saved = replicator->writer.saved[node];
    if (!push->request || !log_position_covers(saved, push->position))
        return;
    struct buffer text = {0};
    if (saved.epoch == replicator->logs.nodes[node].last.epoch)
        purge_logs_write(&replicator->logs, node, saved, saved.number, 0, &text);
    peer_answer_bytes(push->request, 200, buffer_span(&text));
    push->request = NULL;
    buffer_free(&text);
}

static void log_own_purges(struct purge_replicator *replicator)
{
    struct purge_logs *logs = &replicator->logs;
    struct log_position last = logs->nodes[logs->self].last;
    struct purge_batch batch = purge_bus_take_batch(replicator->bus);
    if (batch.last > last.number && replicator->bus->epoch != last.epoch) {
        /* A peer that has not answered may have purges that this node has lost, and will now forget
         * them. If this node has ever had its lease, that has been allowed for. */
        if (replicator->epoch.lacks_answer && replicator->lease.until == 0)
            revalidate_all(replicator, "not all nodes have answered since this one started", "");
        purge_logs_begin_epoch(logs, replicator->bus->epoch);
        purge_sender_start_over(&replicator->sender);
    }
    purge_logs_add_own(logs, buffer_span(&batch.lines), batch.last);
    buffer_free(&batch.lines);
}

static void advance(struct purge_replicator *replicator)
{
    if (!replicator->epoch.awaited)
        log_own_purges(replicator);
    /* The file must record a gap no later than it drops the purges that the gap stands for. */
    if (replicator->logs.nodes[replicator->logs.self].last.number >= replicator->gap)
        purge_log_writer_save(&replicator->writer);
    for (size_t i = 0; i < replicator->logs.count; i++)
        answer_if_saved(replicator, i);
    purge_sender_run(&replicator->sender);
}

static void on_wake(struct task *task)
{
    advance(CONTAINER_OF(task, struct purge_replicator, wake));
}

static void on_saved(struct purge_log_writer *writer)
{
    advance(CONTAINER_OF(writer, struct purge_replicator, writer));
}

static void serve_push(struct peer_route *route, struct peer_request *request)
{
    struct purge_replicator *replicator = CONTAINER_OF(route, struct purge_replicator, route);
    size_t node = request->from->index;
    if (!take_logs(replicator, request->body)) {
        peer_refuse(request, 400, "the purges cannot be read; the node may run an older Larder");
        return;
    }
    if (replicator->pushes[node].request)
        peer_refuse(replicator->pushes[node].request, 409, "a later push has taken its place");
    replicator->pushes[node] = (struct pending_push){request, replicator->logs.nodes[node].last};
    advance(replicator);
}

/* Heartbeats. */

static struct span text_of(json_t *string)
{
    return (struct span){json_string_value(string), json_string_length(string)};
}

/* This node's own purges are sent only once saved. Otherwise a crash would lose some that peers
 * have, and every node would have to revalidate. */
static json_t *describe_logs(const struct purge_replicator *replicator,
                             const struct log_position *since)
{
    const struct purge_logs *logs = &replicator->logs;
    struct buffer text = {0};
    for (size_t i = 0; i < logs->count; i++) {
        struct log_position last =
            i == logs->self ? replicator->writer.saved[i] : logs->nodes[i].last;
        purge_logs_write(logs, i, since ? since[i] : last, last.number,
                         since ? PURGE_BATCH_LIMIT : 0, &text);
    }
    return json_take_text(&text);
}

static json_t *ask(struct heartbeat_hook *hook, struct peer *to UNUSED)
{
    return describe_logs(CONTAINER_OF(hook, struct purge_replicator, hook), NULL);
}

static json_t *answer(struct heartbeat_hook *hook, struct peer *from UNUSED, json_t *question)
{
    struct purge_replicator *replicator = CONTAINER_OF(hook, struct purge_replicator, hook);
    struct log_position since[MOST_NODES];
    purge_logs_read_positions(&replicator->logs, text_of(question), since);
    /* Until the gap is saved, an answer would renew the peer's lease with purges missing. */
    bool is_complete = replicator->writer.saved[replicator->logs.self].number >= replicator->gap;
    return question && is_complete ? describe_logs(replicator, since) : NULL;
}

/* Whether a peer at `position` has purges that this node lacks and will never be sent. */
static bool is_lost(const struct purge_replicator *replicator, size_t node,
                    struct log_position position)
{
    const struct node_log *log = &replicator->logs.nodes[node];
    if (position.epoch >= log->last.epoch)
        return node == replicator->logs.self && !node_log_includes(log, position);
    return position.number > 0 && position.epoch >= replicator->revalidated_in[node] &&
           !node_log_includes(log, position);
}

static void recover_from_loss(struct purge_replicator *replicator, size_t node,
                              struct log_position position)
{
    if (node == replicator->logs.self) {
        mutex_lock(&replicator->bus->lock);
        epoch_choice_go_beyond(&replicator->epoch, position);
        replicator->gap = purge_bus_take_number(replicator->bus);
        mutex_unlock(&replicator->bus->lock);
        log_own_purges(replicator);
    }
    revalidate_all(replicator, "some have been lost from the log of node ",
                   replicator->logs.nodes[node].node);
}

/* Applies the answer to a heartbeat. */
static enum heartbeat_result catch_up(struct purge_replicator *replicator, const struct peer *peer,
                                      struct span text)
{
    struct purge_logs *logs = &replicator->logs;
    struct log_position positions[MOST_NODES];
    purge_logs_read_positions(logs, text, positions);
    bool is_intact = take_logs(replicator, text);
    bool caught_up = true;
    for (size_t i = 0; i < logs->count; i++) {
        if (is_lost(replicator, i, positions[i]))
            recover_from_loss(replicator, i, positions[i]);
        caught_up &= log_position_covers(logs->nodes[i].last, positions[i]);
    }
    purge_sender_note_answer(&replicator->sender, peer, positions[logs->self]);
    if (is_intact && caught_up)
        return HEARTBEAT_CAUGHT_UP;
    return is_intact && text.length >= PURGE_BATCH_LIMIT ? HEARTBEAT_PARTIAL : HEARTBEAT_FAILED;
}

static void on_heartbeat(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct purge_replicator *replicator = CONTAINER_OF(hook, struct purge_replicator, hook);
    struct purge_lease *lease = &replicator->lease;
    struct span text = text_of(heartbeat->answer);
    enum heartbeat_result result = text.data ? catch_up(replicator, heartbeat->peer, text)
                                   : heartbeat->refused ? HEARTBEAT_REFUSED
                                                        : HEARTBEAT_FAILED;
    int64_t now = clock_since_boot();
    if (purge_lease_update(lease, heartbeat->peer->index, result, heartbeat->sent, now))
        revalidate_all(replicator, "this node was out of touch and not all others answer", "");
    else if (replicator->must_revalidate)
        revalidate_all(replicator, "memory ran out", "");
    replicator->bus->lease_until = replicator->must_revalidate ? 0 : lease->until;
    epoch_choice_note_heartbeat(&replicator->epoch, heartbeat->peer, text.data != NULL);
    advance(replicator);

    node_set urgent = purge_lease_awaited(lease, now);
    /* If the heartbeat took that long, this node itself may have been paused. */
    if (result == HEARTBEAT_PARTIAL || now >= heartbeat->sent + lease->timeout)
        urgent |= node_bit(heartbeat->peer->index);
    while (urgent)
        heartbeat_send_now(&replicator->cluster->peers[node_set_take(&urgent)]);
}

/* Starting. */

static bool load(struct purge_replicator *replicator, struct buffer *errors)
{
    struct cluster *cluster = replicator->cluster;
    struct purge_logs *logs = &replicator->logs;
    logs->size_limit = cluster_config(cluster)->cluster.purge_log_size;
    logs->self = cluster->self->index;
    logs->count = cluster->peer_count;
    for (size_t i = 0; i < logs->count; i++)
        logs->nodes[i].node = cluster->peers[i].name;
    const char *loss;
    if (!purge_log_writer_load(&replicator->writer, logs, cluster->proxy, &loss, errors))
        return false;
    if (loss)
        revalidate_all(replicator, loss, "");
    epoch_choice_start(&replicator->epoch, cluster, &logs->nodes[logs->self]);
    purge_log_writer_rewrite(&replicator->writer, loss != NULL);
    logs->apply = apply;
    return true;
}

bool purge_replicator_start(struct cluster *cluster, struct buffer *errors)
{
    struct purge_replicator *replicator = cluster->replicator = calloc(1, sizeof *replicator);
    if (!replicator)
        return false;
    struct purge_bus *bus = replicator->bus = &cluster->proxy->purge_bus;
    replicator->cluster = cluster;
    replicator->lease.peers = cluster_others(cluster);
    replicator->lease.timeout = cluster_config(cluster)->cluster.node_timeout;
    bool loaded = load(replicator, errors);
    purge_sender_init(&replicator->sender, cluster, &replicator->writer);
    task_init(&replicator->wake, cluster->loop, on_wake);

    purge_bus_attach(bus, &replicator->wake, cluster->self->index, replicator->writer.saved);
    bus->lease_until = replicator->lease.peers ? 0 : INT64_MAX;

    replicator->hook = (struct heartbeat_hook){
        .name = "purges", .ask = ask, .answer = answer, .on_result = on_heartbeat};
    heartbeat_hook_add(cluster, &replicator->hook);
    peer_route_add(cluster, &replicator->route, PURGES_ROUTE, serve_push);
    return loaded && purge_log_writer_start(&replicator->writer, cluster->loop, on_saved);
}

/* Puts unsaved purges back in the outbox, so that an upgrade forwards them to the new process. */
static void return_unsaved_purges(struct purge_replicator *replicator)
{
    const struct node_log *log = &replicator->logs.nodes[replicator->logs.self];
    uint64_t saved = replicator->writer.saved[replicator->logs.self].number;
    buffer_append(&replicator->bus->outbox, node_log_lines_after(log, MAX(saved, log->floor)));
    replicator->bus->outbox.failed |= saved < MAX(log->floor, replicator->gap);
}

void purge_replicator_stop(struct cluster *cluster)
{
    struct purge_replicator *replicator = cluster->replicator;
    if (!replicator)
        return;
    purge_bus_detach(replicator->bus);
    task_cancel(&replicator->wake);
    purge_sender_stop(&replicator->sender);
    purge_log_writer_stop(&replicator->writer);
    return_unsaved_purges(replicator);
    purge_logs_free(&replicator->logs);
    free(replicator);
}
