#include "cluster/peers/broadcast.h"

#include <stdlib.h>

struct broadcast_call {
    struct peer_call call;
    struct broadcast *broadcast;
};

void broadcast_cancel(struct broadcast *broadcast)
{
    for (size_t i = 0; i < broadcast->leg_count; i++)
        peer_call_cancel(&broadcast->legs[i].call);
    free(broadcast->legs);
    broadcast->legs = NULL;
    broadcast->leg_count = 0;
    broadcast->waiting = 0;
    task_cancel(&broadcast->finish);
}

static void finish(struct task *task)
{
    struct broadcast *broadcast = CONTAINER_OF(task, struct broadcast, finish);
    broadcast_cancel(broadcast);
    broadcast->done(broadcast);
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct broadcast *broadcast = CONTAINER_OF(call, struct broadcast_call, call)->broadcast;
    broadcast->waiting &= ~node_bit(reply->peer->index);
    broadcast->succeeded |= reply->error ? 0 : node_bit(reply->peer->index);
    if (reply->status == 0 && !reply->unsent)
        broadcast->undecided |= node_bit(reply->peer->index);
    if (broadcast->each)
        broadcast->each(broadcast, reply);
    if (!broadcast->waiting)
        task_post(&broadcast->finish);
}

void broadcast_start(struct broadcast *broadcast, struct cluster *cluster, node_set nodes,
                     const char *route, json_t *body, int64_t timeout)
{
    task_init(&broadcast->finish, cluster->loop, finish);
    broadcast->legs = calloc(cluster->peer_count, sizeof *broadcast->legs);
    broadcast->succeeded = broadcast->undecided = 0;
    broadcast->waiting = broadcast->legs ? nodes : 0;
    for (node_set rest = broadcast->waiting; rest;) {
        struct broadcast_call *leg = &broadcast->legs[broadcast->leg_count++];
        leg->broadcast = broadcast;
        peer_call_json(&leg->call, &cluster->peers[node_set_take(&rest)], route, json_incref(body),
                       timeout, on_reply);
    }
    json_decref(body);
    if (!broadcast->waiting)
        task_post(&broadcast->finish);
}
