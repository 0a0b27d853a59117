#include "cluster/peers/broadcast.h"

#include <stdlib.h>

#include "base/assert.h"

struct broadcast_call {
    struct peer_call call;
    struct broadcast *broadcast;
};

void broadcast_cancel(struct broadcast *broadcast)
{
    for (size_t i = 0; i < broadcast->call_count; i++)
        peer_call_cancel(&broadcast->calls[i].call);
    free(broadcast->calls);
    broadcast->calls = NULL;
    broadcast->call_count = 0;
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
    node_set node = node_bit(reply->peer->index);
    ASSERT(broadcast->waiting & node);
    broadcast->waiting &= ~node;
    broadcast->succeeded |= reply->error ? 0 : node;
    broadcast->undecided |= reply->status == 0 && !reply->unsent ? node : 0;
    if (broadcast->each)
        broadcast->each(broadcast, reply);
    if (!broadcast->waiting)
        task_post(&broadcast->finish);
}

void broadcast_start(struct broadcast *broadcast, struct cluster *cluster, node_set nodes,
                     const char *route, json_t *body, int64_t timeout)
{
    ASSERT(!broadcast->calls);
    task_init(&broadcast->finish, cluster->loop, finish);
    broadcast->calls = calloc(cluster->peer_count, sizeof *broadcast->calls);
    broadcast->succeeded = broadcast->undecided = 0;
    broadcast->waiting = broadcast->calls ? nodes : 0;
    for (node_set rest = broadcast->waiting; rest;) {
        struct broadcast_call *one = &broadcast->calls[broadcast->call_count++];
        one->broadcast = broadcast;
        peer_call_json(&one->call, &cluster->peers[node_set_take(&rest)], route, json_incref(body),
                       timeout, on_reply);
    }
    json_decref(body);
    if (!broadcast->waiting)
        task_post(&broadcast->finish);
}
