#include "cluster/peers/heartbeat.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "cluster/peers/peer_call.h"
#include "cluster/peers/peer_router.h"

#define ROUTE "heartbeat"
#define LONGEST_INTERVAL (SECOND / 4)
#define BEATS_IN_A_TIMEOUT 4

/* The heartbeats to one peer, one at a time. */
struct peer_heartbeat {
    struct peer *peer;
    struct timer timer;
    struct peer_call call;
    bool repeat_now;
    int64_t sent;
    int64_t last_certain; /* when it last answered or refused, or when this node started */
};

struct heartbeats {
    struct peer_route route;
    LIST_HEAD(, heartbeat_hook) hooks;
    struct peer_heartbeat beats[]; /* by the node's index */
};

void heartbeat_hook_add(struct cluster *cluster, struct heartbeat_hook *hook)
{
    LIST_INSERT_HEAD(&cluster->heartbeats->hooks, hook, link);
}

void heartbeat_send_now(struct peer *peer)
{
    struct peer_heartbeat *beat = &peer->cluster->heartbeats->beats[peer->index];
    if (!peer_call_is_idle(&beat->call))
        beat->repeat_now = true;
    else if (peer != peer->cluster->self)
        timer_set(&beat->timer, 0);
}

/* Answering. */

json_t *heartbeat_report(struct peer *from, json_t *questions)
{
    json_t *report = json_object();
    struct heartbeat_hook *hook;
    LIST_FOREACH (hook, &from->cluster->heartbeats->hooks, link) {
        json_t *answer =
            hook->answer ? hook->answer(hook, from, json_object_get(questions, hook->name)) : NULL;
        if (answer)
            json_put(&report, hook->name, answer);
    }
    return report;
}

static void answer_heartbeat(struct peer_route *route UNUSED, struct peer_request *request)
{
    /* A node that has just started is called back at once, so that it is soon seen as up. */
    if (json_flag_in(request->json, "first"))
        heartbeat_send_now(request->from);
    peer_answer_json(request, 200, heartbeat_report(request->from, request->json));
}

/* Asking. */

static int64_t timeout_of(const struct peer_heartbeat *beat)
{
    return cluster_config(beat->peer->cluster)->cluster.node_timeout;
}

static void set_state(struct peer *peer, enum peer_state state)
{
    if (peer->health->state == state)
        return;
    peer->health->state = state;
    log_line("node %s is %s%s%s", peer->name, peer_state_name(state), peer->error[0] ? ": " : "",
             peer->error);
}

static void update_health(struct peer_heartbeat *beat, const struct peer_reply *reply)
{
    struct peer *peer = beat->peer;
    int64_t now = clock_since_boot();
    snprintf(peer->error, sizeof peer->error, "%s", reply->error ? reply->error : "");
    if (!reply->error) {
        peer->last_answer = clock_wall();
        json_decref(peer->report);
        peer->report = json_incref(reply->json);
    }
    if (!reply->error || reply->refused) {
        beat->last_certain = now;
        set_state(peer, reply->refused ? PEER_REFUSED : PEER_UP);
    } else if (now - beat->last_certain >= timeout_of(beat)) {
        set_state(peer, PEER_SILENT);
    }
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct peer_heartbeat *beat = CONTAINER_OF(call, struct peer_heartbeat, call);
    update_health(beat, reply);
    int64_t interval = MIN(LONGEST_INTERVAL, timeout_of(beat) / BEATS_IN_A_TIMEOUT);
    timer_set(&beat->timer, beat->repeat_now ? 0 : interval);
    beat->repeat_now = false;

    struct heartbeat heartbeat = {beat->peer, beat->sent, !reply->error, reply->refused, NULL};
    struct heartbeat_hook *hook;
    LIST_FOREACH (hook, &beat->peer->cluster->heartbeats->hooks, link) {
        heartbeat.answer = heartbeat.answered ? json_object_get(reply->json, hook->name) : NULL;
        if (hook->on_result)
            hook->on_result(hook, &heartbeat);
    }
}

static void send_heartbeat(struct timer *timer)
{
    struct peer_heartbeat *beat = CONTAINER_OF(timer, struct peer_heartbeat, timer);
    json_t *questions = json_pack("{s:b}", "first", beat->sent == 0);
    beat->sent = clock_since_boot();
    struct heartbeat_hook *hook;
    LIST_FOREACH (hook, &beat->peer->cluster->heartbeats->hooks, link) {
        json_t *question = hook->ask ? hook->ask(hook, beat->peer) : NULL;
        if (question)
            json_put(&questions, hook->name, question);
    }
    timer_stop(timer); /* a hook may have called heartbeat_send_now */
    peer_call_json(&beat->call, beat->peer, ROUTE, questions, 0, on_reply);
}

bool heartbeats_start(struct cluster *cluster)
{
    struct heartbeats *heartbeats = cluster->heartbeats =
        calloc(1, sizeof *heartbeats + cluster->peer_count * sizeof(struct peer_heartbeat));
    if (!heartbeats)
        return false;
    peer_route_add(cluster, &heartbeats->route, ROUTE, answer_heartbeat);
    for (size_t i = 0; i < cluster->peer_count; i++) {
        struct peer_heartbeat *beat = &heartbeats->beats[i];
        beat->peer = &cluster->peers[i];
        beat->last_certain = clock_since_boot();
        timer_init(&beat->timer, cluster->loop, send_heartbeat);
        heartbeat_send_now(beat->peer);
    }
    return true;
}

void heartbeats_stop(struct cluster *cluster)
{
    for (size_t i = 0; cluster->heartbeats && i < cluster->peer_count; i++) {
        peer_call_cancel(&cluster->heartbeats->beats[i].call);
        timer_destroy(&cluster->heartbeats->beats[i].timer);
    }
    free(cluster->heartbeats);
}
