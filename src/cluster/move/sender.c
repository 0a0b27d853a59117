/* An old node's end of a move: it answers each pull with a batch of objects.
 *
 * A pull is {"site", "job", "copy", "number", "pass", "bytes", "objects", "purges"}. "copy" is a
 * random id that the receiver chose for the whole transfer, and "number" counts its batches from 1.
 * The last batch may be asked for again. */
#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "base/offload.h"
#include "cluster/move/private.h"
#include "proxy/inflight.h"
#include "store/migration/exporter.h"

#define LARGEST_BATCH (4 * MIB)

/* How long a node that is giving a site up waits for its last fetches to be stored. */
#define FETCH_WAIT_LIMIT (5 * SECOND)

struct move_sender {
    struct move_manager *manager;
    struct peer *receiver;
    char *site;
    char *job;
    uint64_t id;
    uint64_t number;  /* of the batch that is being packed, or was packed last */
    int64_t switched; /* when the first pull after the switch came */
    bool dropped;     /* it is freed when the pack thread is done with it */
    struct peer_request *request;
    LIST_ENTRY(move_sender) link;

    struct offload offload;
    struct exporter *exporter;
    struct export_params params;
    struct buffer batch;
};

static void destroy(struct move_sender *sender)
{
    if (sender->request)
        peer_refuse(sender->request, 410, "the copy has ended");
    LIST_REMOVE(sender, link);
    offload_cancel(&sender->offload);
    exporter_destroy(sender->exporter);
    buffer_free(&sender->batch);
    free(sender->site);
    free(sender->job);
    free(sender);
}

static void drop(struct move_sender *sender)
{
    sender->dropped = true;
    if (!sender->offload.pending)
        destroy(sender);
}

static void pack(struct offload *offload)
{
    struct move_sender *sender = CONTAINER_OF(offload, struct move_sender, offload);
    ASSERT_ON_LOOP(sender->manager->pack_thread);
    buffer_clear(&sender->batch);
    exporter_pack(sender->exporter, &sender->params, &sender->batch);
}

static void send_batch(struct move_sender *sender, struct peer_request *request)
{
    if (sender->batch.failed)
        peer_answer_json(request, 503, NULL);
    else
        peer_answer_bytes(request, 200, buffer_span(&sender->batch));
}

static void on_packed(struct offload *offload)
{
    struct move_sender *sender = CONTAINER_OF(offload, struct move_sender, offload);
    if (sender->dropped) {
        destroy(sender);
        return;
    }
    send_batch(sender, sender->request);
    sender->request = NULL;
}

static struct move_sender *create(struct move_manager *manager, const struct move *move,
                                  struct site_cache *cache, const struct peer_request *request)
{
    struct move_sender *sender = malloc(sizeof *sender);
    if (!sender)
        return NULL;
    *sender = (struct move_sender){.manager = manager,
                                   .receiver = request->from,
                                   .site = strdup(move->site),
                                   .job = strdup(move->job),
                                   .id = json_count_in(request->json, "copy"),
                                   .exporter = exporter_create(cache)};
    sender->offload =
        (struct offload){.work = pack, .done = on_packed, .loop = manager->cluster->loop};
    LIST_INSERT_HEAD(&manager->senders, sender, link);
    if (sender->site && sender->job && sender->exporter)
        return sender;
    destroy(sender);
    return NULL;
}

/* A receiver that has restarted begins again with a new id, and its earlier sender is dropped. */
static struct move_sender *find(struct move_manager *manager, const struct peer_request *request)
{
    struct move_sender *sender;
    LIST_FOREACH (sender, &manager->senders, link) {
        if (!sender->dropped && sender->receiver == request->from &&
            strcmp(sender->site, json_text_in(request->json, "site")) == 0)
            break;
    }
    if (!sender || sender->id == json_count_in(request->json, "copy"))
        return sender;
    drop(sender);
    return NULL;
}

static bool is_still_storing(struct move_sender *sender, const struct move *move,
                             struct site_cache *cache)
{
    struct cluster *cluster = sender->manager->cluster;
    if (move->phase != MOVE_PHASE_SWITCHED || node_set_has(move->to, cluster->self->index))
        return move->phase == MOVE_PHASE_WARMING;
    sender->switched = sender->switched ? sender->switched : clock_steady();
    return clock_steady() - sender->switched < FETCH_WAIT_LIMIT &&
           inflight_has_site(cluster->proxy->inflight, site_cache_hash_seed(cache));
}

static bool has_seen_purges(struct purge_bus *purge_bus, json_t *pull)
{
    return purge_bus_is_up_to_date(purge_bus) &&
           purge_bus_covers(purge_bus, span_of(json_text_in(pull, "purges")));
}

static void answer_pull(struct move_sender *sender, const struct move *move,
                        struct site_cache *cache, struct peer_request *request)
{
    json_t *pull = request->json;
    uint64_t pass = json_count_in(pull, "pass");
    if (sender->offload.pending) {
        peer_refuse(request, STATUS_NOT_YET, "it is still packing");
    } else if (json_count_in(pull, "number") == sender->number) {
        send_batch(sender, request);
    } else if (!has_seen_purges(&request->cluster->proxy->purge_bus, pull)) {
        peer_refuse(request, STATUS_NOT_YET, "it has not seen every purge");
    } else if (pass == PASS_RAM_AGAIN && is_still_storing(sender, move, cache)) {
        peer_refuse(request, STATUS_NOT_YET, "it is still serving the site");
    } else {
        ASSERT(!sender->request);
        sender->number++;
        sender->request = request;
        sender->params = (struct export_params){
            .from_disk = pass == PASS_DISK,
            .bytes = MIN(json_count_in(pull, "bytes"), LARGEST_BATCH),
            .objects = json_count_in(pull, "objects"),
        };
        offload_to_loop(&sender->offload, sender->manager->pack_thread);
    }
}

void move_senders_serve(struct peer_route *route, struct peer_request *request)
{
    struct move_manager *manager = CONTAINER_OF(route, struct move_manager, route);
    const char *site = json_text_in(request->json, "site");
    struct site_cache *cache = move_manager_site_cache(manager, site);
    struct move move;
    if (!cache || !move_find(manager->cluster, move_manager_state(manager), site,
                             json_text_in(request->json, "job"), &move)) {
        peer_refuse(request, STATUS_NOT_YET, "it does not know of the move");
        return;
    }
    struct move_sender *sender = find(manager, request);
    if (!sender && json_count_in(request->json, "number") != 1)
        peer_refuse(request, 410, "it has restarted");
    else if (!sender && !(sender = create(manager, &move, cache, request)))
        peer_answer_json(request, 503, NULL);
    else
        answer_pull(sender, &move, cache, request);
}

void move_senders_review(struct move_manager *manager)
{
    for (struct move_sender *sender = LIST_FIRST(&manager->senders), *next; sender; sender = next) {
        next = LIST_NEXT(sender, link);
        if (!move_find(manager->cluster, move_manager_state(manager), sender->site, sender->job,
                       &(struct move){0}))
            drop(sender);
    }
}

void move_senders_free(struct move_manager *manager)
{
    for (struct move_sender *sender = LIST_FIRST(&manager->senders), *next; sender; sender = next) {
        next = LIST_NEXT(sender, link);
        destroy(sender);
    }
}
