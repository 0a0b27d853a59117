/* Heartbeats: every node calls every other a few times a second, to learn which are up. Other
 * modules add their own questions and answers to these calls, through hooks. */
#pragma once

#include "cluster/peers/members.h"

/* How one heartbeat ended. */
struct heartbeat {
    struct peer *peer;
    int64_t sent; /* by clock_since_boot */
    bool answered;
    bool refused;
    json_t *answer; /* the hook's member of the answer, or NULL */
};

/* A module embeds it. Any callback may be NULL, and may return NULL to add nothing. */
struct heartbeat_hook {
    const char *name; /* of its member in both messages */
    json_t *(*ask)(struct heartbeat_hook *hook, struct peer *to);
    json_t *(*answer)(struct heartbeat_hook *hook, struct peer *from, json_t *question);

    /* Runs after every heartbeat, however it ended, once the peer's health has been updated. */
    void (*on_result)(struct heartbeat_hook *hook, const struct heartbeat *heartbeat);

    LIST_ENTRY(heartbeat_hook) link;
};

/* Hooks are never removed, so one must stay valid for as long as the loop runs. */
void heartbeat_hook_add(struct cluster *cluster, struct heartbeat_hook *hook);

/* Sends the peer's next heartbeat at once, or as soon as the one under way has ended. */
void heartbeat_send_now(struct peer *peer);

/* This node's answer to a heartbeat. `questions` may be NULL. */
json_t *heartbeat_report(struct peer *from, json_t *questions);

/* For cluster.c. The first heartbeats go out when the loop runs. */
bool heartbeats_start(struct cluster *cluster);
void heartbeats_stop(struct cluster *cluster);
