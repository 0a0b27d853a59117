#include "cluster/heartbeat.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "cluster/calls/peer_call.h"
#include "cluster/calls/peer_route.h"

#define ROUTE "heartbeat"
#define LONGEST_INTERVAL (SECOND / 4)
#define BEATS_IN_A_TIMEOUT 4

/* The heartbeats to one peer, one at a time. */
struct pulse {
    struct peer *peer;
    struct timer timer;
    struct peer_call call;
    bool hastened;
    int64_t sent;
    int64_t last_certain; /* when it last answered or refused, or when this node started */
};

struct heartbeats {
    struct peer_route route;
    LIST_HEAD(, heartbeat_hook) hooks;
    struct pulse pulses[]; /* by the node's index */
};

void heartbeat_hook_add(struct cluster *cluster, struct heartbeat_hook *hook)
{
    LIST_INSERT_HEAD(&cluster->heartbeats->hooks, hook, link);
}

void heartbeat_hasten(struct peer *peer)
{
    struct pulse *pulse = &peer->cluster->heartbeats->pulses[peer->index];
    if (!peer_call_is_idle(&pulse->call))
        pulse->hastened = true;
    else if (peer != peer->cluster->self)
        timer_set(&pulse->timer, 0);
}

/* Answering. */

static json_t *make_report(struct peer *from, json_t *questions)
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

json_t *heartbeat_own_report(struct cluster *cluster)
{
    return make_report(cluster->self, NULL);
}

static void answer_heartbeat(struct peer_route *route UNUSED, struct peer_request *request)
{
    /* A node that has just started need not wait to be found. */
    struct peer *from = request->from;
    if (json_is_true(json_object_get(request->json, "first")))
        heartbeat_hasten(from);
    peer_answer_json(request, 200, make_report(from, request->json));
}

/* Asking. */

static int64_t timeout_of(const struct pulse *pulse)
{
    return cluster_config(pulse->peer->cluster)->cluster.node_timeout;
}

static void set_state(struct peer *peer, enum peer_state state)
{
    if (peer->health->state == state)
        return;
    peer->health->state = state;
    log_line("node %s is %s%s%s", peer->name, peer_state_name(state), peer->trouble[0] ? ": " : "",
             peer->trouble);
}

static void judge(struct pulse *pulse, const struct peer_reply *reply)
{
    struct peer *peer = pulse->peer;
    int64_t now = clock_since_boot();
    snprintf(peer->trouble, sizeof peer->trouble, "%s", reply->error ? reply->error : "");
    if (!reply->error) {
        peer->heard = clock_wall();
        json_decref(peer->report);
        peer->report = json_incref(reply->json);
    }
    if (!reply->error || reply->refused) {
        pulse->last_certain = now;
        set_state(peer, reply->refused ? PEER_REFUSED : PEER_UP);
    } else if (now - pulse->last_certain >= timeout_of(pulse)) {
        set_state(peer, PEER_SILENT);
    }
}

static void on_reply(struct peer_call *call, struct peer_reply *reply)
{
    struct pulse *pulse = CONTAINER_OF(call, struct pulse, call);
    judge(pulse, reply);
    int64_t interval = MIN(LONGEST_INTERVAL, timeout_of(pulse) / BEATS_IN_A_TIMEOUT);
    timer_set(&pulse->timer, pulse->hastened ? 0 : interval);
    pulse->hastened = false;

    struct heartbeat heartbeat = {pulse->peer, pulse->sent, !reply->error, reply->refused, NULL};
    struct heartbeat_hook *hook;
    LIST_FOREACH (hook, &pulse->peer->cluster->heartbeats->hooks, link) {
        heartbeat.answer = heartbeat.answered ? json_object_get(reply->json, hook->name) : NULL;
        if (hook->heard)
            hook->heard(hook, &heartbeat);
    }
}

static void beat(struct timer *timer)
{
    struct pulse *pulse = CONTAINER_OF(timer, struct pulse, timer);
    json_t *questions = json_pack("{s:b}", "first", pulse->sent == 0);
    pulse->sent = clock_since_boot();
    struct heartbeat_hook *hook;
    LIST_FOREACH (hook, &pulse->peer->cluster->heartbeats->hooks, link) {
        json_t *question = hook->ask ? hook->ask(hook, pulse->peer) : NULL;
        if (question)
            json_put(&questions, hook->name, question);
    }
    timer_stop(timer); /* a hook may have hastened it */
    peer_call_json(&pulse->call, pulse->peer, ROUTE, questions, 0, on_reply);
}

bool heartbeats_start(struct cluster *cluster)
{
    struct heartbeats *heartbeats = cluster->heartbeats =
        calloc(1, sizeof *heartbeats + cluster->peer_count * sizeof(struct pulse));
    if (!heartbeats)
        return false;
    peer_route_add(cluster, &heartbeats->route, ROUTE, answer_heartbeat);
    for (size_t i = 0; i < cluster->peer_count; i++) {
        struct pulse *pulse = &heartbeats->pulses[i];
        pulse->peer = &cluster->peers[i];
        pulse->last_certain = clock_since_boot();
        timer_init(&pulse->timer, cluster->loop, beat);
        heartbeat_hasten(pulse->peer);
    }
    return true;
}

void heartbeats_stop(struct cluster *cluster)
{
    for (size_t i = 0; cluster->heartbeats && i < cluster->peer_count; i++) {
        peer_call_cancel(&cluster->heartbeats->pulses[i].call);
        timer_destroy(&cluster->heartbeats->pulses[i].timer);
    }
    free(cluster->heartbeats);
}
