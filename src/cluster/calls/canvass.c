#include "cluster/calls/canvass.h"

#include <stdlib.h>

struct canvass_leg {
    struct peer_call call;
    struct canvass *canvass;
};

void canvass_cancel(struct canvass *canvass)
{
    for (size_t i = 0; i < canvass->leg_count; i++)
        peer_call_cancel(&canvass->legs[i].call);
    free(canvass->legs);
    canvass->legs = NULL;
    canvass->leg_count = 0;
    canvass->waiting = 0;
    task_cancel(&canvass->finish);
}

static void finish(struct task *task)
{
    struct canvass *canvass = CONTAINER_OF(task, struct canvass, finish);
    canvass_cancel(canvass);
    canvass->done(canvass);
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct canvass *canvass = CONTAINER_OF(call, struct canvass_leg, call)->canvass;
    canvass->waiting &= ~node_bit(reply->peer->index);
    canvass->succeeded |= reply->error ? 0 : node_bit(reply->peer->index);
    if (reply->status == 0 && !reply->unsent)
        canvass->undecided |= node_bit(reply->peer->index);
    if (canvass->each)
        canvass->each(canvass, reply);
    if (!canvass->waiting)
        task_post(&canvass->finish);
}

void canvass_start(struct canvass *canvass, struct cluster *cluster, node_set nodes,
                   const char *route, json_t *body, int64_t timeout)
{
    task_init(&canvass->finish, cluster->loop, finish);
    canvass->legs = calloc(cluster->peer_count, sizeof *canvass->legs);
    canvass->succeeded = canvass->undecided = 0;
    canvass->waiting = canvass->legs ? nodes : 0;
    for (node_set rest = canvass->waiting; rest;) {
        struct canvass_leg *leg = &canvass->legs[canvass->leg_count++];
        leg->canvass = canvass;
        peer_call_json(&leg->call, &cluster->peers[node_set_take(&rest)], route, json_incref(body),
                       timeout, on_reply);
    }
    json_decref(body);
    if (!canvass->waiting)
        task_post(&canvass->finish);
}
