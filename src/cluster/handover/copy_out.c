#include "cluster/handover/copy_out.h"

#include <stdlib.h>

#include "base/clock.h"
#include "cluster/handover/record.h"
#include "cluster/handover/trip.h"

#include "proxy/fetch/flights.h"
#include "store/parcels/export.h"

#define LARGEST_PARCEL (4 * MIB)

/* How long a node that is giving a site up waits for its last fetches to be stored. */
#define FETCH_PATIENCE (5 * SECOND)

struct copy_out {
    struct peer *receiver;
    char *site;
    char *job;
    uint64_t name;
    uint64_t number;  /* of the parcel that is being packed, or was last */
    int64_t switched; /* when the first pull after the switch came */
    bool dropped;     /* it is to be freed when its trip is over */
    struct peer_request *request;
    LIST_ENTRY(copy_out) link;

    struct trip trip;
    struct export *export;
    struct export_order order;
    struct buffer parcel;
};

static void destroy(struct copy_out *copy)
{
    if (copy->request)
        peer_refuse(copy->request, 410, "the copy has ended");
    LIST_REMOVE(copy, link);
    trip_destroy(&copy->trip);
    export_destroy(copy->export);
    buffer_free(&copy->parcel);
    free(copy->site);
    free(copy->job);
    free(copy);
}

static void drop(struct copy_out *copy)
{
    copy->dropped = true;
    if (!copy->trip.away)
        destroy(copy);
}

static void pack(struct trip *trip)
{
    struct copy_out *copy = CONTAINER_OF(trip, struct copy_out, trip);
    buffer_clear(&copy->parcel);
    export_pack(copy->export, &copy->order, &copy->parcel);
}

static void send_parcel(struct copy_out *copy, struct peer_request *request)
{
    if (copy->parcel.failed)
        peer_answer_json(request, 503, NULL);
    else
        peer_answer_bytes(request, 200, buffer_span(&copy->parcel));
}

static void on_packed(struct trip *trip)
{
    struct copy_out *copy = CONTAINER_OF(trip, struct copy_out, trip);
    if (copy->dropped) {
        destroy(copy);
        return;
    }
    send_parcel(copy, copy->request);
    copy->request = NULL;
}

static struct copy_out *create(struct handover *handover, const struct move *move,
                               struct shelf *shelf, const struct peer_request *request)
{
    struct copy_out *copy = malloc(sizeof *copy);
    if (!copy)
        return NULL;
    *copy = (struct copy_out){.receiver = request->from,
                              .site = strdup(move->site),
                              .job = strdup(move->job),
                              .name = json_count_in(request->json, "copy"),
                              .export = export_create(shelf)};
    trip_init(&copy->trip, handover->cluster->loop, handover->porter, pack, on_packed);
    LIST_INSERT_HEAD(&handover->copies_out, copy, link);
    if (copy->site && copy->job && copy->export)
        return copy;
    destroy(copy);
    return NULL;
}

/* A receiver that has restarted begins again, and its earlier copy is dropped. */
static struct copy_out *find(struct handover *handover, const struct peer_request *request)
{
    struct copy_out *copy;
    LIST_FOREACH (copy, &handover->copies_out, link) {
        if (!copy->dropped && copy->receiver == request->from &&
            strcmp(copy->site, json_text_in(request->json, "site")) == 0)
            break;
    }
    if (!copy || copy->name == json_count_in(request->json, "copy"))
        return copy;
    drop(copy);
    return NULL;
}

static bool is_still_storing(struct copy_out *copy, const struct move *move, struct shelf *shelf)
{
    struct cluster *cluster = copy->receiver->cluster;
    if (move->phase != PHASE_SWITCHED || node_set_has(move->to, cluster->self->index))
        return move->phase == PHASE_WARMING;
    copy->switched = copy->switched ? copy->switched : clock_steady();
    return clock_steady() - copy->switched < FETCH_PATIENCE &&
           flights_are_under_way(cluster->proxy->flights, shelf_seed(shelf));
}

static bool has_seen_purges(struct herald *herald, json_t *pull)
{
    return herald_is_sure(herald) && herald_covers(herald, span_of(json_text_in(pull, "purges")));
}

static void answer_pull(struct copy_out *copy, const struct move *move, struct shelf *shelf,
                        struct peer_request *request)
{
    json_t *pull = request->json;
    uint64_t pass = json_count_in(pull, "pass");
    if (copy->trip.away) {
        peer_refuse(request, STATUS_NOT_YET, "it is still packing");
    } else if (json_count_in(pull, "number") == copy->number) {
        send_parcel(copy, request);
    } else if (!has_seen_purges(&request->cluster->proxy->herald, pull)) {
        peer_refuse(request, STATUS_NOT_YET, "it has not seen every purge");
    } else if (pass == PASS_RAM_AGAIN && is_still_storing(copy, move, shelf)) {
        peer_refuse(request, STATUS_NOT_YET, "it is still serving the site");
    } else {
        copy->number++;
        copy->request = request;
        copy->order = (struct export_order){
            .from_disk = pass == PASS_DISK,
            .bytes = MIN(json_count_in(pull, "bytes"), LARGEST_PARCEL),
            .objects = json_count_in(pull, "objects"),
        };
        trip_start(&copy->trip);
    }
}

void copies_out_serve(struct peer_route *route, struct peer_request *request)
{
    struct handover *handover = CONTAINER_OF(route, struct handover, route);
    const char *site = json_text_in(request->json, "site");
    struct shelf *shelf = handover_shelf(handover, site);
    struct move move;
    if (!shelf || !move_find(handover->cluster, handover_table(handover), site,
                             json_text_in(request->json, "job"), &move)) {
        peer_refuse(request, STATUS_NOT_YET, "it does not know of the move");
        return;
    }
    struct copy_out *copy = find(handover, request);
    if (!copy && json_count_in(request->json, "number") != 1)
        peer_refuse(request, 410, "it has restarted");
    else if (!copy && !(copy = create(handover, &move, shelf, request)))
        peer_answer_json(request, 503, NULL);
    else
        answer_pull(copy, &move, shelf, request);
}

void copies_out_review(struct handover *handover)
{
    for (struct copy_out *copy = LIST_FIRST(&handover->copies_out), *next; copy; copy = next) {
        next = LIST_NEXT(copy, link);
        if (!move_find(handover->cluster, handover_table(handover), copy->site, copy->job,
                       &(struct move){0}))
            drop(copy);
    }
}

void copies_out_free(struct handover *handover)
{
    for (struct copy_out *copy = LIST_FIRST(&handover->copies_out), *next; copy; copy = next) {
        next = LIST_NEXT(copy, link);
        destroy(copy);
    }
}
