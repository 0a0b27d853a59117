/* A new node's end of a move: it pulls batches of objects from one old node at the move's pace, and
 * stores each batch while it asks for the next.
 *
 * A pull names the purges that this node has applied, and is answered only once the source has
 * applied them too. Its objects are stamped with the time of asking, so later purges cover them. */
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/offload.h"
#include "cluster/move/private.h"
#include "cluster/peers/peer_call.h"
#include "store/migration/importer.h"
#include "store/migration/object_batch.h"
#include "store/purges/stamp.h"

/* Small, frequent batches keep a paced move from delaying clients. */
#define BATCHES_A_SECOND 200
#define SMALLEST_BATCH (4 * KIB)
#define USUAL_BATCH MIB

/* Heartbeats detect a dead source. A live one may need this long to list a large site's objects. */
#define PULL_TIMEOUT (10 * MINUTE)
#define NOT_YET_LIMIT (30 * SECOND)
#define NOT_YET_PAUSE 20
#define LOST_ANSWER_LIMIT 5
#define LOST_ANSWER_PAUSE 250
#define STALL_PAUSE 5

/* A batch that has arrived. */
struct arrival {
    struct buffer bytes; /* empty while there is none */
    struct received_batch batch;
    struct batch_frame_end end;
};

struct move_receiver {
    struct move_manager *manager;
    struct peer *source;
    struct peer *owner;
    char *site;
    char *job;
    struct move_pace pace;
    bool dropped; /* it is freed when the pack thread is done with it */
    LIST_ENTRY(move_receiver) link;

    /* Pulling. */
    uint64_t id;
    uint64_t batches;
    enum move_pass pass;
    bool past_warming; /* the passes after the first may begin */
    json_t *pull;      /* kept until it is answered */
    int64_t asked;     /* steady clock */
    unsigned lost_answers;
    double due; /* when the pace allows the next pull */
    struct peer_call call;
    struct timer pause;
    struct arrival next;

    /* Storing. */
    struct offload offload;
    struct importer *importer;
    struct arrival current;
    enum import_result result;
    struct task wake;
    bool woken;
    struct timer stall;

    /* For the report. */
    enum move_pass passes;
    uint64_t stored, skipped, left;
    char error[400];
};

static void destroy(struct move_receiver *receiver)
{
    LIST_REMOVE(receiver, link);
    peer_call_cancel(&receiver->call);
    offload_cancel(&receiver->offload);
    importer_destroy(receiver->importer);
    task_cancel(&receiver->wake);
    timer_destroy(&receiver->pause);
    timer_destroy(&receiver->stall);
    json_decref(receiver->pull);
    buffer_free(&receiver->next.bytes);
    buffer_free(&receiver->current.bytes);
    free(receiver->site);
    free(receiver->job);
    free(receiver);
}

static void notify_owner(struct move_receiver *receiver)
{
    heartbeat_send_now(receiver->owner);
    move_manager_review_soon(receiver->manager);
}

static void fail(struct move_receiver *receiver, const char *cause)
{
    snprintf(receiver->error, sizeof receiver->error, "node %s cannot copy from node %s: %s",
             receiver->manager->cluster->self->name, receiver->source->name, cause);
    notify_owner(receiver);
}

static void advance(struct move_receiver *receiver);

/* Pulling. */

static int64_t pause_after(struct move_receiver *receiver, size_t bytes, size_t objects)
{
    const struct move_pace *pace = &receiver->pace;
    double seconds = MAX(pace->bandwidth > 0 ? (double)bytes / (double)pace->bandwidth : 0,
                         pace->rate > 0 ? (double)objects / pace->rate : 0);
    /* A late timer is made up for, but a longer wait earns no burst. */
    receiver->due =
        MAX(receiver->due, (double)(receiver->asked - NOT_YET_PAUSE)) + seconds * SECOND;
    return (int64_t)receiver->due - clock_steady();
}

static void take_batch(struct move_receiver *receiver, struct buffer *body)
{
    struct object_batch_summary summary;
    const char *problem = object_batch_check(buffer_span(body), &summary);
    if (problem) {
        char cause[128];
        snprintf(cause, sizeof cause, "its answer is of no use, as %s", problem);
        fail(receiver, cause);
        return;
    }
    receiver->next.bytes = *body;
    receiver->next.batch.frames = summary.frames;
    receiver->next.end = summary.end;
    *body = (struct buffer){0};
    json_decref(receiver->pull);
    receiver->pull = NULL;
    receiver->batches++;
    receiver->pass += summary.end.ends_pass;

    bool is_empty = summary.frames.data[0] == BATCH_FRAME_END && !summary.end.ends_pass;
    int64_t pause = is_empty ? NOT_YET_PAUSE
                             : pause_after(receiver, receiver->next.bytes.length, summary.heads);
    if (pause > 0)
        timer_set(&receiver->pause, pause);
    advance(receiver);
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct move_receiver *receiver = CONTAINER_OF(call, struct move_receiver, call);
    if (!reply->error)
        take_batch(receiver, &reply->body);
    else if (reply->status == STATUS_NOT_YET && clock_steady() - receiver->asked < NOT_YET_LIMIT)
        timer_set(&receiver->pause, NOT_YET_PAUSE);
    else if (reply->status == 0 && ++receiver->lost_answers < LOST_ANSWER_LIMIT)
        timer_set(&receiver->pause, LOST_ANSWER_PAUSE);
    else
        fail(receiver, reply->error);
}

/* A pull that is sent again keeps its stamp, since the answer may be one that was packed before. */
static void prepare_pull(struct move_receiver *receiver)
{
    const struct move_pace *pace = &receiver->pace;
    uint64_t bytes = pace->bandwidth > 0 ? pace->bandwidth / BATCHES_A_SECOND : USUAL_BATCH;
    uint64_t objects = pace->rate > 0 ? (uint64_t)(pace->rate / BATCHES_A_SECOND) : USUAL_BATCH;
    receiver->asked = clock_steady();
    receiver->lost_answers = 0;
    receiver->next.batch = (struct received_batch){
        .asked = clock_cache(), .stamp = stamp_now(), .from_disk = receiver->pass == PASS_DISK};
    json_t *pull = json_pack("{s:s, s:s}", "site", receiver->site, "job", receiver->job);
    json_put(&pull, "copy", json_count(receiver->id));
    json_put(&pull, "number", json_count(receiver->batches + 1));
    json_put(&pull, "pass", json_count(receiver->pass));
    json_put(&pull, "bytes", json_count(MIN(MAX(bytes, SMALLEST_BATCH), USUAL_BATCH)));
    json_put(&pull, "objects", json_count(MAX(objects, 1)));
    struct buffer vector = {0};
    purge_bus_append_vector(&receiver->manager->cluster->proxy->purge_bus, &vector);
    json_put(&pull, "purges", json_take_text(&vector));
    receiver->pull = pull;
}

static bool may_pull(const struct move_receiver *receiver)
{
    return receiver->pass < PASS_COUNT && (receiver->pass == PASS_RAM || receiver->past_warming) &&
           receiver->next.bytes.length == 0 && peer_call_is_idle(&receiver->call) &&
           !timer_is_set(&receiver->pause);
}

static void advance(struct move_receiver *receiver)
{
    if (receiver->dropped || receiver->error[0])
        return;
    if (!receiver->offload.pending && receiver->current.bytes.length == 0 &&
        receiver->next.bytes.length > 0) {
        receiver->current = receiver->next;
        receiver->next = (struct arrival){0};
        offload_to_loop(&receiver->offload, receiver->manager->pack_thread);
    }
    if (!may_pull(receiver))
        return;
    if (!receiver->pull)
        prepare_pull(receiver);
    peer_call_json(&receiver->call, receiver->source, PULL_ROUTE, json_incref(receiver->pull),
                   PULL_TIMEOUT, on_reply);
}

static void on_pause_over(struct timer *timer)
{
    advance(CONTAINER_OF(timer, struct move_receiver, pause));
}

/* Storing. */

static void unpack(struct offload *offload)
{
    struct move_receiver *receiver = CONTAINER_OF(offload, struct move_receiver, offload);
    ASSERT_ON_LOOP(receiver->manager->pack_thread);
    receiver->result = importer_take(receiver->importer, &receiver->current.batch);
}

static void note_stored(struct move_receiver *receiver)
{
    struct arrival *arrival = &receiver->current;
    receiver->stored += arrival->batch.stored;
    receiver->skipped += arrival->batch.skipped;
    receiver->left = arrival->end.left;
    receiver->passes += arrival->end.ends_pass;
    if (arrival->end.ends_pass)
        notify_owner(receiver);
    buffer_free(&arrival->bytes);
    *arrival = (struct arrival){0};
    advance(receiver);
}

static void on_unpacked(struct offload *offload)
{
    struct move_receiver *receiver = CONTAINER_OF(offload, struct move_receiver, offload);
    bool woken = receiver->woken;
    receiver->woken = false;
    if (receiver->dropped)
        destroy(receiver);
    else if (receiver->result == IMPORT_MALFORMED)
        fail(receiver, "its frames are out of order");
    else if (receiver->result == IMPORT_STALLED)
        timer_set(&receiver->stall, woken ? 0 : STALL_PAUSE);
    else
        note_stored(receiver);
}

static void on_stall_over(struct timer *timer)
{
    struct move_receiver *receiver = CONTAINER_OF(timer, struct move_receiver, stall);
    offload_to_loop(&receiver->offload, receiver->manager->pack_thread);
}

static void on_wake(struct task *task)
{
    struct move_receiver *receiver = CONTAINER_OF(task, struct move_receiver, wake);
    if (timer_is_set(&receiver->stall))
        timer_set(&receiver->stall, 0);
    else
        receiver->woken = true;
}

/* Following the state. */

static struct move_receiver *create(struct move_manager *manager, const struct move *move,
                                    struct peer *source)
{
    struct site_cache *cache = move_manager_site_cache(manager, move->site);
    struct move_receiver *receiver = cache ? malloc(sizeof *receiver) : NULL;
    if (!receiver)
        return NULL;
    struct cluster *cluster = manager->cluster;
    unsigned source_count =
        (unsigned)__builtin_popcountll(move_sources_of(move, cluster->self->index));
    *receiver = (struct move_receiver){
        .manager = manager,
        .source = source,
        .owner = move->owner,
        .site = strdup(move->site),
        .job = strdup(move->job),
        .pace = {move->pace.rate / source_count,
                 (move->pace.bandwidth + source_count - 1) / source_count},
        .id = random_number() >> 1,
        .importer = importer_create(cache, &receiver->wake),
        .offload = {.work = unpack, .done = on_unpacked, .loop = cluster->loop},
    };
    task_init(&receiver->wake, cluster->loop, on_wake);
    timer_init(&receiver->pause, cluster->loop, on_pause_over);
    timer_init(&receiver->stall, cluster->loop, on_stall_over);
    LIST_INSERT_HEAD(&manager->receivers, receiver, link);
    if (receiver->site && receiver->job && receiver->importer)
        return receiver;
    destroy(receiver);
    return NULL;
}

static struct move_receiver *find(const struct move_manager *manager, const char *site,
                                  const struct peer *source)
{
    struct move_receiver *receiver;
    LIST_FOREACH (receiver, &manager->receivers, link) {
        if (!receiver->dropped && receiver->source == source && strcmp(receiver->site, site) == 0)
            break;
    }
    return receiver;
}

static void follow(struct move_manager *manager, const struct move *move)
{
    struct cluster *cluster = manager->cluster;
    for (node_set sources = move_sources_of(move, cluster->self->index); sources;) {
        struct peer *source = &cluster->peers[node_set_take(&sources)];
        struct move_receiver *receiver = find(manager, move->site, source);
        if (receiver || (receiver = create(manager, move, source))) {
            receiver->past_warming = move->phase != MOVE_PHASE_WARMING;
            advance(receiver);
        }
    }
}

void move_receivers_review(struct move_manager *manager)
{
    json_t *state = move_manager_state(manager);
    struct move move;
    for (struct move_receiver *receiver = LIST_FIRST(&manager->receivers), *next; receiver;
         receiver = next) {
        next = LIST_NEXT(receiver, link);
        receiver->dropped |=
            !move_find(manager->cluster, state, receiver->site, receiver->job, &move);
        if (receiver->dropped && !receiver->offload.pending)
            destroy(receiver);
    }
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(state, "moves"), site, record) {
        if (move_find(manager->cluster, state, site, NULL, &move) && move.owner)
            follow(manager, &move);
    }
}

json_t *move_receivers_report(const struct move_manager *manager, const struct peer *owner)
{
    json_t *report = NULL;
    const struct move_receiver *receiver;
    LIST_FOREACH (receiver, &manager->receivers, link) {
        if (receiver->owner != owner || receiver->dropped)
            continue;
        json_t *item = json_pack("{s:s, s:s}", "site", receiver->site, "job", receiver->job);
        json_put(&item, "passes", json_count(receiver->passes));
        json_put(&item, "stored", json_count(receiver->stored));
        json_put(&item, "skipped", json_count(receiver->skipped));
        json_put(&item, "left", json_count(receiver->left));
        json_put(&item, "error", json_text(span_of(receiver->error)));
        report = report ? report : json_array();
        json_push(&report, item);
    }
    return report;
}

void move_receivers_free(struct move_manager *manager)
{
    for (struct move_receiver *receiver = LIST_FIRST(&manager->receivers), *next; receiver;
         receiver = next) {
        next = LIST_NEXT(receiver, link);
        destroy(receiver);
    }
}
