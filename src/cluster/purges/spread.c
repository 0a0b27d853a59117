#include "cluster/purges/spread.h"

#include <stdlib.h>

#include "base/log.h"
#include "cluster/calls/peer_route.h"
#include "cluster/heartbeat.h"
#include "cluster/purges/courier.h"
#include "cluster/purges/epoch.h"
#include "cluster/purges/proof.h"
#include "proxy/fetch/invalidation.h"

/* A push that is answered once what it brought has been saved. */
struct owed_answer {
    struct peer_request *request; /* or NULL */
    struct purge_mark mark;
};

struct spread {
    struct cluster *cluster;
    struct herald *herald;
    struct chronicle chronicle;
    struct scribe scribe;
    struct courier courier;
    struct proof proof;
    struct epoch_choice epoch;
    struct task news;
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

static void enter(struct spread *spread, struct shelf *shelf, const struct purge *purge)
{
    if (shelf_purge(shelf, purge))
        return;
    spread->owes_doubt = true;
    spread->herald->sure_until = 0;
}

static void doubt_everything(struct spread *spread, const char *why, const char *node)
{
    const struct generation *generation = spread->cluster->proxy->generation;
    log_line("purges may have been missed, since %s%s: what is stored will be validated before use",
             why, node);
    spread->owes_doubt = false;
    for (size_t i = 0; i < spread->chronicle.count; i++)
        spread->doubted_in[i] = spread->chronicle.logs[i].last.epoch;
    for (size_t i = 0; i < generation->config->site_count; i++)
        enter(spread, generation->tenants[i]->shelf, &DOUBT);
}

/* A site that is not known here has nothing stored. */
static void carry_out(struct spread *spread, struct span name, const struct purge *purge)
{
    struct proxy *proxy = spread->cluster->proxy;
    const struct generation *generation = proxy->generation;
    const struct site *site = config_find_site(generation->config, name);
    if (site && purge->kind == PURGE_CHANGE)
        invalidate_as_told(proxy, generation, site, purge);
    else if (site)
        enter(spread, generation->tenants[site->index]->shelf, purge);
}

static void apply(struct chronicle *chronicle, size_t node, struct span site,
                  const struct purge *purge)
{
    struct spread *spread = CONTAINER_OF(chronicle, struct spread, chronicle);

    pthread_mutex_lock(&spread->herald->lock);
    if (site.data)
        carry_out(spread, site, purge);
    else
        doubt_everything(spread, "there is a gap in the log of node ", chronicle->logs[node].node);
    herald_advance(spread->herald, node, chronicle->logs[node].last);
    pthread_mutex_unlock(&spread->herald->lock);
}

/* If a log has gone on without purges that this node had of it, this node can no longer pass them
 * on, so it has all others doubt. Returns false if the text is damaged. */
static bool take(struct spread *spread, struct span text)
{
    bool is_sound = chronicle_take(&spread->chronicle, text);
    pthread_mutex_lock(&spread->herald->lock);
    if (spread->chronicle.has_dropped_purges)
        spread->gap = herald_take_number(spread->herald);
    pthread_mutex_unlock(&spread->herald->lock);
    spread->chronicle.has_dropped_purges = false;
    return is_sound;
}

/* Saving. */

static void answer_if_saved(struct spread *spread, size_t node)
{
    struct owed_answer *owed = &spread->owed[node];
    struct purge_mark saved = spread->scribe.saved[node];
    if (!owed->request || !mark_covers(saved, owed->mark))
        return;
    struct buffer text = {0};
    if (saved.epoch == spread->chronicle.logs[node].last.epoch)
        chronicle_write(&spread->chronicle, node, saved, saved.number, 0, &text);
    peer_answer_bytes(owed->request, 200, buffer_span(&text));
    owed->request = NULL;
    buffer_free(&text);
}

static void log_own_purges(struct spread *spread)
{
    struct chronicle *chronicle = &spread->chronicle;
    struct purge_mark last = chronicle->logs[chronicle->self].last;
    struct tidings news = herald_take_news(spread->herald);
    if (news.last > last.number && spread->herald->epoch != last.epoch) {
        /* A peer that has not answered may have purges that this node has lost, and will forget
         * them now. A node that has been sure since its start has allowed for that. */
        if (spread->epoch.lacks_answer && spread->proof.sure_until == 0)
            doubt_everything(spread, "not all nodes have answered since this one started", "");
        chronicle_begin_epoch(chronicle, spread->herald->epoch);
        courier_start_over(&spread->courier);
    }
    chronicle_add_own(chronicle, buffer_span(&news.lines), news.last);
    buffer_free(&news.lines);
}

static void move_on(struct spread *spread)
{
    if (!spread->epoch.awaited)
        log_own_purges(spread);
    /* The file must not lose the purges that a gap stands for before it has the gap. */
    if (spread->chronicle.logs[spread->chronicle.self].last.number >= spread->gap)
        scribe_save(&spread->scribe);
    for (size_t i = 0; i < spread->chronicle.count; i++)
        answer_if_saved(spread, i);
    courier_run(&spread->courier);
}

static void on_news(struct task *task)
{
    move_on(CONTAINER_OF(task, struct spread, news));
}

static void on_saved(struct scribe *scribe)
{
    move_on(CONTAINER_OF(scribe, struct spread, scribe));
}

static void take_push(struct peer_route *route, struct peer_request *request)
{
    struct spread *spread = CONTAINER_OF(route, struct spread, route);
    size_t node = request->from->index;
    if (!take(spread, request->body)) {
        peer_refuse(request, 400, "the purges cannot be read; the node may run an older Larder");
        return;
    }
    if (spread->owed[node].request)
        peer_refuse(spread->owed[node].request, 409, "a later push has taken its place");
    spread->owed[node] = (struct owed_answer){request, spread->chronicle.logs[node].last};
    move_on(spread);
}

/* Heartbeats. */

static struct span text_of(json_t *string)
{
    return (struct span){json_string_value(string), json_string_length(string)};
}

/* This node's own purges are told only once saved, or a crash would put all content in doubt. */
static json_t *tell(const struct spread *spread, const struct purge_mark *since)
{
    const struct chronicle *chronicle = &spread->chronicle;
    struct buffer text = {0};
    for (size_t i = 0; i < chronicle->count; i++) {
        struct purge_mark last =
            i == chronicle->self ? spread->scribe.saved[i] : chronicle->logs[i].last;
        chronicle_write(chronicle, i, since ? since[i] : last, last.number,
                        since ? PURGE_BATCH_LIMIT : 0, &text);
    }
    return json_take_text(&text);
}

static json_t *ask(struct heartbeat_hook *hook, struct peer *to UNUSED)
{
    return tell(CONTAINER_OF(hook, struct spread, hook), NULL);
}

static json_t *answer(struct heartbeat_hook *hook, struct peer *from UNUSED, json_t *question)
{
    struct spread *spread = CONTAINER_OF(hook, struct spread, hook);
    struct purge_mark since[MOST_NODES];
    chronicle_read_marks(&spread->chronicle, text_of(question), since);
    /* Until a gap can be told, an answer would vouch for more than this node can supply. */
    bool is_complete = spread->scribe.saved[spread->chronicle.self].number >= spread->gap;
    return question && is_complete ? tell(spread, since) : NULL;
}

/* Whether a peer that is at `mark` has purges that this node lacks, and will never be sent. */
static bool is_lost(const struct spread *spread, size_t node, struct purge_mark mark)
{
    const struct history *log = &spread->chronicle.logs[node];
    if (mark.epoch >= log->last.epoch)
        return node == spread->chronicle.self && !history_includes(log, mark);
    return mark.number > 0 && mark.epoch >= spread->doubted_in[node] &&
           !history_includes(log, mark);
}

static void make_up_for_loss(struct spread *spread, size_t node, struct purge_mark mark)
{
    if (node == spread->chronicle.self) {
        pthread_mutex_lock(&spread->herald->lock);
        epoch_choice_go_beyond(&spread->epoch, mark);
        spread->gap = herald_take_number(spread->herald);
        pthread_mutex_unlock(&spread->herald->lock);
        log_own_purges(spread);
    }
    doubt_everything(spread, "some have been lost from the log of node ",
                     spread->chronicle.logs[node].node);
}

/* Takes the answer to a heartbeat. */
static enum evidence catch_up(struct spread *spread, const struct peer *peer, struct span text)
{
    struct chronicle *chronicle = &spread->chronicle;
    struct purge_mark marks[MOST_NODES];
    chronicle_read_marks(chronicle, text, marks);
    bool is_sound = take(spread, text);
    bool caught_up = true;
    for (size_t i = 0; i < chronicle->count; i++) {
        if (is_lost(spread, i, marks[i]))
            make_up_for_loss(spread, i, marks[i]);
        caught_up &= mark_covers(chronicle->logs[i].last, marks[i]);
    }
    courier_note_answer(&spread->courier, peer, marks[chronicle->self]);
    if (is_sound && caught_up)
        return EVIDENCE_CAUGHT_UP;
    return is_sound && text.length >= PURGE_BATCH_LIMIT ? EVIDENCE_TO_COME : EVIDENCE_NONE;
}

static void heard(struct heartbeat_hook *hook, const struct heartbeat *heartbeat)
{
    struct spread *spread = CONTAINER_OF(hook, struct spread, hook);
    struct proof *proof = &spread->proof;
    struct span text = text_of(heartbeat->answer);
    enum evidence evidence = text.data            ? catch_up(spread, heartbeat->peer, text)
                             : heartbeat->refused ? EVIDENCE_GONE
                                                  : EVIDENCE_NONE;
    int64_t now = clock_since_boot();
    if (proof_hear(proof, heartbeat->peer->index, evidence, heartbeat->sent, now))
        doubt_everything(spread, "this node was out of touch and not all others answer", "");
    else if (spread->owes_doubt)
        doubt_everything(spread, "memory ran out", "");
    spread->herald->sure_until = spread->owes_doubt ? 0 : proof->sure_until;
    epoch_choice_hear(&spread->epoch, heartbeat->peer, text.data != NULL);
    move_on(spread);

    node_set urgent = proof_awaited(proof, now);
    /* If it took that long, it may be this node that was held up. */
    if (evidence == EVIDENCE_TO_COME || now >= heartbeat->sent + proof->timeout)
        urgent |= node_bit(heartbeat->peer->index);
    while (urgent)
        heartbeat_hasten(&spread->cluster->peers[node_set_take(&urgent)]);
}

/* Starting. */

static bool load(struct spread *spread, struct buffer *errors)
{
    struct cluster *cluster = spread->cluster;
    struct chronicle *chronicle = &spread->chronicle;
    chronicle->size_limit = cluster_config(cluster)->cluster.purge_log_size;
    chronicle->self = cluster->self->index;
    chronicle->count = cluster->peer_count;
    for (size_t i = 0; i < chronicle->count; i++)
        chronicle->logs[i].node = cluster->peers[i].name;
    const char *loss;
    if (!scribe_load(&spread->scribe, chronicle, cluster->proxy, &loss, errors))
        return false;
    if (loss)
        doubt_everything(spread, loss, "");
    epoch_choice_start(&spread->epoch, cluster, &chronicle->logs[chronicle->self]);
    scribe_rewrite(&spread->scribe, loss != NULL);
    chronicle->apply = apply;
    return true;
}

bool spread_start(struct cluster *cluster, struct buffer *errors)
{
    struct spread *spread = cluster->spread = calloc(1, sizeof *spread);
    if (!spread)
        return false;
    struct herald *herald = spread->herald = &cluster->proxy->herald;
    spread->cluster = cluster;
    spread->proof.peers = cluster_others(cluster);
    spread->proof.timeout = cluster_config(cluster)->cluster.node_timeout;
    bool loaded = load(spread, errors);
    courier_init(&spread->courier, cluster, &spread->scribe);
    task_init(&spread->news, cluster->loop, on_news);

    /* No worker runs yet. */
    memcpy(herald->vector, spread->scribe.saved, sizeof herald->vector);
    herald->self = cluster->self->index;
    herald->news = &spread->news;
    herald->sure_until = spread->proof.peers ? 0 : INT64_MAX;

    spread->hook =
        (struct heartbeat_hook){.name = "purges", .ask = ask, .answer = answer, .heard = heard};
    heartbeat_hook_add(cluster, &spread->hook);
    peer_route_add(cluster, &spread->route, PURGES_ROUTE, take_push);
    return loaded && scribe_start(&spread->scribe, cluster->loop, on_saved);
}

/* In an upgrade, the successor is then told of them. */
static void return_unsaved_purges(struct spread *spread)
{
    const struct history *log = &spread->chronicle.logs[spread->chronicle.self];
    uint64_t saved = spread->scribe.saved[spread->chronicle.self].number;
    buffer_append(&spread->herald->outbox, history_lines_after(log, MAX(saved, log->floor)));
    spread->herald->outbox.failed |= saved < MAX(log->floor, spread->gap);
}

void spread_stop(struct cluster *cluster)
{
    struct spread *spread = cluster->spread;
    if (!spread)
        return;
    spread->herald->news = NULL;
    task_cancel(&spread->news);
    courier_stop(&spread->courier);
    scribe_stop(&spread->scribe);
    return_unsaved_purges(spread);
    chronicle_free(&spread->chronicle);
    free(spread);
}
