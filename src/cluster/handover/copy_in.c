#include "cluster/handover/copy_in.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "cluster/calls/peer_call.h"
#include "cluster/handover/copy_out.h"
#include "cluster/handover/record.h"
#include "cluster/handover/trip.h"

#include "store/parcels/import.h"
#include "store/parcels/parcel.h"
#include "store/purges/stamp.h"

/* Short bursts keep a slow copy out of the clients' way. */
#define PARCELS_A_SECOND 200
#define SMALLEST_PARCEL (4 * KIB)
#define USUAL_PARCEL MIB

/* A source that has died is found out by heartbeats. A live one may have a long list to make. */
#define PULL_TIMEOUT (10 * MINUTE)
#define NOT_YET_PATIENCE (30 * SECOND)
#define NOT_YET_PAUSE 20
#define LOST_ANSWER_LIMIT 5
#define LOST_ANSWER_PAUSE 250
#define STALL_PAUSE 5

/* A parcel that has arrived. */
struct arrival {
    struct buffer parcel; /* empty while there is none */
    struct delivery delivery;
    struct parcel_end end;
};

struct copy_in {
    struct handover *handover;
    struct peer *source;
    struct peer *owner;
    char *site;
    char *job;
    struct pace pace;
    bool dropped; /* it is to be freed when its trip is over */
    LIST_ENTRY(copy_in) link;

    /* Pulling. */
    uint64_t name;
    uint64_t parcels;
    enum pass pass;
    bool may_go_on; /* past the first pass */
    json_t *pull;   /* until it is answered */
    int64_t asked;  /* steady clock */
    unsigned lost_answers;
    double due; /* when the pace allows the next pull */
    struct peer_call call;
    struct timer pause;
    struct arrival next;

    /* Storing. */
    struct trip trip;
    struct import *import;
    struct arrival current;
    enum import_result result;
    struct task wake;
    bool woken;
    struct timer stall;

    /* For the report. */
    enum pass passes;
    uint64_t stored, skipped, left;
    char error[400];
};

static void destroy(struct copy_in *copy)
{
    LIST_REMOVE(copy, link);
    peer_call_cancel(&copy->call);
    trip_destroy(&copy->trip);
    import_destroy(copy->import);
    task_cancel(&copy->wake);
    timer_destroy(&copy->pause);
    timer_destroy(&copy->stall);
    json_decref(copy->pull);
    buffer_free(&copy->next.parcel);
    buffer_free(&copy->current.parcel);
    free(copy->site);
    free(copy->job);
    free(copy);
}

static void tell_owner(struct copy_in *copy)
{
    heartbeat_hasten(copy->owner);
    handover_review_soon(copy->handover);
}

static void fail(struct copy_in *copy, const char *cause)
{
    snprintf(copy->error, sizeof copy->error, "node %s cannot copy from node %s: %s",
             copy->handover->cluster->self->name, copy->source->name, cause);
    tell_owner(copy);
}

static void advance(struct copy_in *copy);

/* Pulling. */

static int64_t pause_after(struct copy_in *copy, size_t bytes, size_t objects)
{
    const struct pace *pace = &copy->pace;
    double seconds = MAX(pace->bandwidth > 0 ? (double)bytes / (double)pace->bandwidth : 0,
                         pace->rate > 0 ? (double)objects / pace->rate : 0);
    /* A timer's lateness is made up for, but not a longer wait. */
    copy->due = MAX(copy->due, (double)(copy->asked - NOT_YET_PAUSE)) + seconds * SECOND;
    return (int64_t)copy->due - clock_steady();
}

static void take_parcel(struct copy_in *copy, struct buffer *body)
{
    struct parcel_summary summary;
    const char *problem = parcel_check(buffer_span(body), &summary);
    if (problem) {
        char cause[128];
        snprintf(cause, sizeof cause, "its answer is of no use, as %s", problem);
        fail(copy, cause);
        return;
    }
    copy->next.parcel = *body;
    copy->next.delivery.frames = summary.frames;
    copy->next.end = summary.end;
    *body = (struct buffer){0};
    json_decref(copy->pull);
    copy->pull = NULL;
    copy->parcels++;
    copy->pass += summary.end.ends_pass;

    bool is_empty = summary.frames.data[0] == FRAME_END && !summary.end.ends_pass;
    int64_t pause =
        is_empty ? NOT_YET_PAUSE : pause_after(copy, copy->next.parcel.length, summary.heads);
    if (pause > 0)
        timer_set(&copy->pause, pause);
    advance(copy);
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct copy_in *copy = CONTAINER_OF(call, struct copy_in, call);
    if (!reply->error)
        take_parcel(copy, &reply->body);
    else if (reply->status == STATUS_NOT_YET && clock_steady() - copy->asked < NOT_YET_PATIENCE)
        timer_set(&copy->pause, NOT_YET_PAUSE);
    else if (reply->status == 0 && ++copy->lost_answers < LOST_ANSWER_LIMIT)
        timer_set(&copy->pause, LOST_ANSWER_PAUSE);
    else
        fail(copy, reply->error);
}

/* A pull that is sent again keeps its stamp, since the answer may be one that was packed before. */
static void prepare_pull(struct copy_in *copy)
{
    const struct pace *pace = &copy->pace;
    uint64_t bytes = pace->bandwidth > 0 ? pace->bandwidth / PARCELS_A_SECOND : USUAL_PARCEL;
    uint64_t objects = pace->rate > 0 ? (uint64_t)(pace->rate / PARCELS_A_SECOND) : USUAL_PARCEL;
    copy->asked = clock_steady();
    copy->lost_answers = 0;
    copy->next.delivery = (struct delivery){
        .asked = clock_cache(), .stamp = stamp_now(), .from_disk = copy->pass == PASS_DISK};
    json_t *pull = json_pack("{s:s, s:s}", "site", copy->site, "job", copy->job);
    json_put(&pull, "copy", json_count(copy->name));
    json_put(&pull, "number", json_count(copy->parcels + 1));
    json_put(&pull, "pass", json_count(copy->pass));
    json_put(&pull, "bytes", json_count(MIN(MAX(bytes, SMALLEST_PARCEL), USUAL_PARCEL)));
    json_put(&pull, "objects", json_count(MAX(objects, 1)));
    struct buffer vector = {0};
    herald_append_vector(&copy->handover->cluster->proxy->herald, &vector);
    json_put(&pull, "purges", json_take_text(&vector));
    copy->pull = pull;
}

static bool may_pull(const struct copy_in *copy)
{
    return copy->pass < PASS_COUNT && (copy->pass == PASS_RAM || copy->may_go_on) &&
           copy->next.parcel.length == 0 && peer_call_is_idle(&copy->call) &&
           !timer_is_set(&copy->pause);
}

static void advance(struct copy_in *copy)
{
    if (copy->dropped || copy->error[0])
        return;
    if (!copy->trip.away && copy->current.parcel.length == 0 && copy->next.parcel.length > 0) {
        copy->current = copy->next;
        copy->next = (struct arrival){0};
        trip_start(&copy->trip);
    }
    if (!may_pull(copy))
        return;
    if (!copy->pull)
        prepare_pull(copy);
    peer_call_json(&copy->call, copy->source, PULL_ROUTE, json_incref(copy->pull), PULL_TIMEOUT,
                   on_reply);
}

static void on_pause_over(struct timer *timer)
{
    advance(CONTAINER_OF(timer, struct copy_in, pause));
}

/* Storing. */

static void unpack(struct trip *trip)
{
    struct copy_in *copy = CONTAINER_OF(trip, struct copy_in, trip);
    copy->result = import_take(copy->import, &copy->current.delivery);
}

static void note_stored(struct copy_in *copy)
{
    struct arrival *arrival = &copy->current;
    copy->stored += arrival->delivery.stored;
    copy->skipped += arrival->delivery.skipped;
    copy->left = arrival->end.left;
    copy->passes += arrival->end.ends_pass;
    if (arrival->end.ends_pass)
        tell_owner(copy);
    buffer_free(&arrival->parcel);
    *arrival = (struct arrival){0};
    advance(copy);
}

static void on_unpacked(struct trip *trip)
{
    struct copy_in *copy = CONTAINER_OF(trip, struct copy_in, trip);
    bool woken = copy->woken;
    copy->woken = false;
    if (copy->dropped)
        destroy(copy);
    else if (copy->result == IMPORT_MALFORMED)
        fail(copy, "its frames are out of order");
    else if (copy->result == IMPORT_STALLED)
        timer_set(&copy->stall, woken ? 0 : STALL_PAUSE);
    else
        note_stored(copy);
}

static void on_stall_over(struct timer *timer)
{
    trip_start(&CONTAINER_OF(timer, struct copy_in, stall)->trip);
}

static void on_wake(struct task *task)
{
    struct copy_in *copy = CONTAINER_OF(task, struct copy_in, wake);
    if (timer_is_set(&copy->stall))
        timer_set(&copy->stall, 0);
    else
        copy->woken = true;
}

/* Following the table. */

static struct copy_in *create(struct handover *handover, const struct move *move,
                              struct peer *source)
{
    struct shelf *shelf = handover_shelf(handover, move->site);
    struct copy_in *copy = shelf ? malloc(sizeof *copy) : NULL;
    if (!copy)
        return NULL;
    struct cluster *cluster = handover->cluster;
    unsigned ways = (unsigned)__builtin_popcountll(move_sources_of(move, cluster->self->index));
    *copy = (struct copy_in){
        .handover = handover,
        .source = source,
        .owner = move->owner,
        .site = strdup(move->site),
        .job = strdup(move->job),
        .pace = {move->pace.rate / ways, (move->pace.bandwidth + ways - 1) / ways},
        .name = random_number() >> 1,
        .import = import_create(shelf, &copy->wake),
    };
    trip_init(&copy->trip, cluster->loop, handover->porter, unpack, on_unpacked);
    task_init(&copy->wake, cluster->loop, on_wake);
    timer_init(&copy->pause, cluster->loop, on_pause_over);
    timer_init(&copy->stall, cluster->loop, on_stall_over);
    LIST_INSERT_HEAD(&handover->copies_in, copy, link);
    if (copy->site && copy->job && copy->import)
        return copy;
    destroy(copy);
    return NULL;
}

static struct copy_in *find(const struct handover *handover, const char *site,
                            const struct peer *source)
{
    struct copy_in *copy;
    LIST_FOREACH (copy, &handover->copies_in, link) {
        if (!copy->dropped && copy->source == source && strcmp(copy->site, site) == 0)
            break;
    }
    return copy;
}

static void follow(struct handover *handover, const struct move *move)
{
    struct cluster *cluster = handover->cluster;
    for (node_set sources = move_sources_of(move, cluster->self->index); sources;) {
        struct peer *source = &cluster->peers[node_set_take(&sources)];
        struct copy_in *copy = find(handover, move->site, source);
        if (copy || (copy = create(handover, move, source))) {
            copy->may_go_on = move->phase != PHASE_WARMING;
            advance(copy);
        }
    }
}

void copies_in_review(struct handover *handover)
{
    json_t *table = handover_table(handover);
    struct move move;
    for (struct copy_in *copy = LIST_FIRST(&handover->copies_in), *next; copy; copy = next) {
        next = LIST_NEXT(copy, link);
        copy->dropped |= !move_find(handover->cluster, table, copy->site, copy->job, &move);
        if (copy->dropped && !copy->trip.away)
            destroy(copy);
    }
    const char *site;
    json_t *record;
    json_object_foreach (json_object_get(table, "moves"), site, record) {
        if (move_find(handover->cluster, table, site, NULL, &move) && move.owner)
            follow(handover, &move);
    }
}

json_t *copies_in_report(const struct handover *handover, const struct peer *owner)
{
    json_t *report = NULL;
    const struct copy_in *copy;
    LIST_FOREACH (copy, &handover->copies_in, link) {
        if (copy->owner != owner || copy->dropped)
            continue;
        json_t *item = json_pack("{s:s, s:s}", "site", copy->site, "job", copy->job);
        json_put(&item, "passes", json_count(copy->passes));
        json_put(&item, "stored", json_count(copy->stored));
        json_put(&item, "skipped", json_count(copy->skipped));
        json_put(&item, "left", json_count(copy->left));
        json_put(&item, "error", json_text(span_of(copy->error)));
        report = report ? report : json_array();
        json_push(&report, item);
    }
    return report;
}

void copies_in_free(struct handover *handover)
{
    for (struct copy_in *copy = LIST_FIRST(&handover->copies_in), *next; copy; copy = next) {
        next = LIST_NEXT(copy, link);
        destroy(copy);
    }
}
