#include "cluster/purges/replicator.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/mutex.h"
#include "cluster/peers/heartbeat.h"
#include "cluster/peers/peer_route.h"
#include "cluster/purges/epoch.h"
#include "cluster/purges/lease.h"
#include "cluster/purges/sender.h"
#include "proxy/purge/invalidation.h"

/* A push that is answered once what it brought has been saved. */
struct owed_answer {
    struct peer_request *request; /* or NULL */
    struct log_position mark;
};

struct purge_replicator {
    struct cluster *cluster;
    struct purge_bus *purge_bus;
    struct purge_logs purge_logs;
    struct purge_log_writer writer;
    struct purge_sender sender;
    struct purge_lease lease;
    struct epoch_choice epoch;
    struct task wake;
    struct heartbeat_hook hook;
    struct peer_route route;
    struct owed_answer owed[MOST_NODES];
    bool owes_doubt; /* memory ran out for a purge, so the node stays unsure */

    /* The last number that this node has left out of its log, so that all others would doubt. */
    uint64_t gap;

    /* Each log's epoch when content was last put in doubt, which covered all earlier epochs. */
    uint64_t doubted_in[MOST_NODES];
};

/* Applying. */

static void enter(struct purge_replicator *replicator, struct site_cache *cache,
                  const struct purge *purge)
{
    if (site_cache_purge(cache, purge))
        return;
    replicator->owes_doubt = true;
    replicator->purge_bus->lease_until = 0;
}

static void doubt_everything(struct purge_replicator *replicator, const char *why, const char *node)
{
    const struct generation *generation = replicator->cluster->proxy->generation;
    log_line("purges may have been missed, since %s%s: what is stored will be validated before use",
             why, node);
    replicator->owes_doubt = false;
    for (size_t i = 0; i < replicator->purge_logs.count; i++)
        replicator->doubted_in[i] = replicator->purge_logs.logs[i].last.epoch;
    for (size_t i = 0; i < generation->config->site_count; i++)
        enter(replicator, generation->tenants[i]->cache, &PURGE_REVALIDATE_ALL);
}

/* A site that is not known here has nothing stored. */
static void carry_out(struct purge_replicator *replicator, struct span name,
                      const struct purge *purge)
{
    struct proxy *proxy = replicator->cluster->proxy;
    const struct generation *generation = proxy->generation;
    const struct site *site = config_find_site(generation->config, name);
    if (site && purge->kind == PURGE_CHANGE)
        invalidate_for_peer(proxy, generation, site, purge);
    else if (site)
        enter(replicator, generation->tenants[site->index]->cache, purge);
}

static void apply(struct purge_logs *purge_logs, size_t node, struct span site,
                  const struct purge *purge)
{
    struct purge_replicator *replicator =
        CONTAINER_OF(purge_logs, struct purge_replicator, purge_logs);

    mutex_lock(&replicator->purge_bus->lock);
    if (site.data)
        carry_out(replicator, site, purge);
    else
        doubt_everything(replicator, "there is a gap in the log of node ",
                         purge_logs->logs[node].node);
    purge_bus_advance(replicator->purge_bus, node, purge_logs->logs[node].last);
    mutex_unlock(&replicator->purge_bus->lock);
}

/* If a log has gone on without purges that this node had of it, this node can no longer pass them
 * on, so it has all others doubt. Returns false if the text is damaged. */
static bool take(struct purge_replicator *replicator, struct span text)
{
    bool is_sound = purge_logs_take(&replicator->purge_logs, text);
    mutex_lock(&replicator->purge_bus->lock);
    if (replicator->purge_logs.has_dropped_purges)
        replicator->gap = purge_bus_take_number(replicator->purge_bus);
    mutex_unlock(&replicator->purge_bus->lock);
    replicator->purge_logs.has_dropped_purges = false;
    return is_sound;
}

/* Saving. */

static void answer_if_saved(struct purge_replicator *replicator, size_t node)
{
    struct owed_answer *owed = &replicator->owed[node];
    struct log_position saved = replicator->writer.saved[node];
    if (!owed->request || !log_position_covers(saved, owed->mark))
        return;
    struct buffer text = {0};
    if (saved.epoch == replicator->purge_logs.logs[node].last.epoch)
        purge_logs_write(&replicator->purge_logs, node, saved, saved.number, 0, &text);
    peer_answer_bytes(owed->request, 200, buffer_span(&text));
    owed->request = NULL;
    buffer_free(&text);
}

static void log_own_purges(struct purge_replicator *replicator)
{
    struct purge_logs *purge_logs = &replicator->purge_logs;
    struct log_position last = purge_logs->logs[purge_logs->self].last;
    struct purge_batch batch = purge_bus_take_batch(replicator->purge_bus);
    if (batch.last > last.number && replicator->purge_bus->epoch != last.epoch) {
        /* A peer that has not answered may have purges that this node has lost, and will forget
         * them now. A node that has been sure since its start has allowed for that. */
        if (replicator->epoch.lacks_answer && replicator->lease.lease_until == 0)
            doubt_everything(replicator, "not all nodes have answered since this one started", "");
        purge_logs_begin_epoch(purge_logs, replicator->purge_bus->epoch);
        purge_sender_start_over(&replicator->sender);
    }
    purge_logs_add_own(purge_logs, buffer_span(&batch.lines), batch.last);
    buffer_free(&batch.lines);
}

static void move_on(struct purge_replicator *replicator)
{
    if (!replicator->epoch.awaited)
        log_own_purges(replicator);
    /* The file must not lose the purges that a gap stands for before it has the gap. */
    if (replicator->purge_logs.logs[replicator->purge_logs.self].last.number >= replicator->gap)
        purge_log_writer_save(&replicator->writer);
    for (size_t i = 0; i < replicator->purge_logs.count; i++)
        answer_if_saved(replicator, i);
    purge_sender_run(&replicator->sender);
}

static void on_wake(struct task *task)
{
    move_on(CONTAINER_OF(task, struct purge_replicator, wake));
}

static void on_saved(struct purge_log_writer *writer)
{
    move_on(CONTAINER_OF(writer, struct purge_replicator, writer));
}

static void take_push(struct peer_route *route, struct peer_request *request)
{
    struct purge_replicator *replicator = CONTAINER_OF(route, struct purge_replicator, route);
    size_t node = request->from->index;
    if (!take(replicator, request->body)) {
        peer_refuse(request, 400, "the purges cannot be read; the node may run an older Larder");
        return;
    }
    if (replicator->owed[node].request)
        peer_refuse(replicator->owed[node].request, 409, "a later push has taken its place");
    replicator->owed[node] = (struct owed_answer){request, replicator->purge_logs.logs[node].last};
    move_on(replicator);
}

/* Heartbeats. */

static struct span text_of(json_t *string)
{
    return (struct span){json_string_value(string), json_string_length(string)};
}

/* This node's own purges are told only once saved, or a crash would put all content in doubt. */
static json_t *tell(const struct purge_replicator *replicator, const struct log_position *since)
{
    const struct purge_logs *purge_logs = &replicator->purge_logs;
    struct buffer text = {0};
    for (size_t i = 0; i < purge_logs->count; i++) {
        struct log_position last =
            i == purge_logs->self ? replicator->writer.saved[i] : purge_logs->logs[i].last;
        purge_logs_write(purge_logs, i, since ? since[i] : last, last.number,
                         since ? PURGE_BATCH_LIMIT : 0, &text);
    }
    return json_take_text(&text);
}

static json_t *ask(struct heartbeat_hook *hook, struct peer *to UNUSED)
{
    return tell(CONTAINER_OF(hook, struct purge_replicator, hook), NULL);
}

static json_t *answer(struct heartbeat_hook *hook, struct peer *from UNUSED, json_t *question)
{
    struct purge_replicator *replicator = CONTAINER_OF(hook, struct purge_replicator, hook);
    struct log_position since[MOST_NODES];
    purge_logs_read_positions(&replicator->purge_logs, text_of(question), since);
    /* Until a gap can be told, an answer would vouch for more than this node can supply. */
    bool is_complete =
        replicator->writer.saved[replicator->purge_logs.self].number >= replicator->gap;
    return question && is_complete ? tell(replicator, since) : NULL;
}

/* Whether a peer that is at `mark` has purges that this node lacks, and will never be sent. */
static bool is_lost(const struct purge_replicator *replicator, size_t node,
                    struct log_position mark)
{
    const struct node_log *log = &replicator->purge_logs.logs[node];
    if (mark.epoch >= log->last.epoch)
        return node == replicator->purge_logs.self && !node_log_includes(log, mark);
    return mark.number > 0 && mark.epoch >= replicator->doubted_in[node] &&
           !node_log_includes(log, mark);
}

static void make_up_for_loss(struct purge_replicator *replicator, size_t node,
                             struct log_position mark)
{
    if (node == replicator->purge_logs.self) {
        mutex_lock(&replicator->purge_bus->lock);
        epoch_choice_go_beyond(&replicator->epoch, mark);
        replicator->gap = purge_bus_take_number(replicator->purge_bus);
        mutex_unlock(&replicator->purge_bus->lock);
        log_own_purges(replicator);
    }
    doubt_everything(replicator, "some have been lost from the log of node ",
                     replicator->purge_logs.logs[node].node);
}

/* Takes the answer to a heartbeat. */
static enum heartbeat_result catch_up(struct purge_replicator *replicator, const struct peer *peer,
                                      struct span text)
{
    struct purge_logs *purge_logs = &replicator->purge_logs;
    struct log_position marks[MOST_NODES];
    purge_logs_read_positions(purge_logs, text, marks);
    bool is_sound = take(replicator, text);
    bool caught_up = true;
    for (size_t i = 0; i < purge_logs->count; i++) {
        if (is_lost(replicator, i, marks[i]))
            make_up_for_loss(replicator, i, marks[i]);
        caught_up &= log_position_covers(purge_logs->logs[i].last, marks[i]);
    }
    purge_sender_note_answer(&replicator->sender, peer, marks[purge_logs->self]);
    if (is_sound && caught_up)
        return HEARTBEAT_CAUGHT_UP;
    return is_sound && text.length >= PURGE_BATCH_LIMIT ? HEARTBEAT_PARTIAL : HEARTBEAT_FAILED;
}

static void heard(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct purge_replicator *replicator = CONTAINER_OF(hook, struct purge_replicator, hook);
    struct purge_lease *lease = &replicator->lease;
    struct span text = text_of(heartbeat->answer);
    enum heartbeat_result result = text.data ? catch_up(replicator, heartbeat->peer, text)
                                   : heartbeat->refused ? HEARTBEAT_REFUSED
                                                        : HEARTBEAT_FAILED;
    int64_t now = clock_since_boot();
    if (purge_lease_update(lease, heartbeat->peer->index, result, heartbeat->sent, now))
        doubt_everything(replicator, "this node was out of touch and not all others answer", "");
    else if (replicator->owes_doubt)
        doubt_everything(replicator, "memory ran out", "");
    replicator->purge_bus->lease_until = replicator->owes_doubt ? 0 : lease->lease_until;
    epoch_choice_note_heartbeat(&replicator->epoch, heartbeat->peer, text.data != NULL);
    move_on(replicator);

    node_set urgent = purge_lease_awaited(lease, now);
    /* If it took that long, it may be this node that was held up. */
    if (result == HEARTBEAT_PARTIAL || now >= heartbeat->sent + lease->timeout)
        urgent |= node_bit(heartbeat->peer->index);
    while (urgent)
        heartbeat_send_now(&replicator->cluster->peers[node_set_take(&urgent)]);
}

/* Starting. */

static bool load(struct purge_replicator *replicator, struct buffer *errors)
{
    struct cluster *cluster = replicator->cluster;
    struct purge_logs *purge_logs = &replicator->purge_logs;
    purge_logs->size_limit = cluster_config(cluster)->cluster.purge_log_size;
    purge_logs->self = cluster->self->index;
    purge_logs->count = cluster->peer_count;
    for (size_t i = 0; i < purge_logs->count; i++)
        purge_logs->logs[i].node = cluster->peers[i].name;
    const char *loss;
    if (!purge_log_writer_load(&replicator->writer, purge_logs, cluster->proxy, &loss, errors))
        return false;
    if (loss)
        doubt_everything(replicator, loss, "");
    epoch_choice_start(&replicator->epoch, cluster, &purge_logs->logs[purge_logs->self]);
    purge_log_writer_rewrite(&replicator->writer, loss != NULL);
    purge_logs->apply = apply;
    return true;
}

bool purge_replicator_start(struct cluster *cluster, struct buffer *errors)
{
    struct purge_replicator *replicator = cluster->replicator = calloc(1, sizeof *replicator);
    if (!replicator)
        return false;
    struct purge_bus *purge_bus = replicator->purge_bus = &cluster->proxy->purge_bus;
    replicator->cluster = cluster;
    replicator->lease.peers = cluster_others(cluster);
    replicator->lease.timeout = cluster_config(cluster)->cluster.node_timeout;
    bool loaded = load(replicator, errors);
    purge_sender_init(&replicator->sender, cluster, &replicator->writer);
    task_init(&replicator->wake, cluster->loop, on_wake);

    purge_bus_attach(purge_bus, &replicator->wake, cluster->self->index, replicator->writer.saved);
    purge_bus->lease_until = replicator->lease.peers ? 0 : INT64_MAX;

    replicator->hook =
        (struct heartbeat_hook){.name = "purges", .ask = ask, .answer = answer, .heard = heard};
    heartbeat_hook_add(cluster, &replicator->hook);
    peer_route_add(cluster, &replicator->route, PURGES_ROUTE, take_push);
    return loaded && purge_log_writer_start(&replicator->writer, cluster->loop, on_saved);
}

/* In an upgrade, the successor is then told of them. */
static void return_unsaved_purges(struct purge_replicator *replicator)
{
    const struct node_log *log = &replicator->purge_logs.logs[replicator->purge_logs.self];
    uint64_t saved = replicator->writer.saved[replicator->purge_logs.self].number;
    buffer_append(&replicator->purge_bus->outbox,
                  node_log_lines_after(log, MAX(saved, log->floor)));
    replicator->purge_bus->outbox.failed |= saved < MAX(log->floor, replicator->gap);
}

void purge_replicator_stop(struct cluster *cluster)
{
    struct purge_replicator *replicator = cluster->replicator;
    if (!replicator)
        return;
    purge_bus_detach(replicator->purge_bus);
    task_cancel(&replicator->wake);
    purge_sender_stop(&replicator->sender);
    purge_log_writer_stop(&replicator->writer);
    return_unsaved_purges(replicator);
    purge_logs_free(&replicator->purge_logs);
    free(replicator);
}
