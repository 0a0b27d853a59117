/* Every node asks every other how it is, a few times a second, and so keeps each peer's health.
 * Other modules send their own news along, through hooks. */
#pragma once

#include "cluster/peers/members.h"

/* How one heartbeat ended. */
struct heartbeat {
    struct peer *peer;
    int64_t sent; /* by clock_since_boot */
    bool answered;
    bool refused;
    json_t *answer; /* the hook's member of it, or NULL */
};

/* Part of the module's own struct. Any callback may be NULL, and may return NULL for nothing. */
struct heartbeat_hook {
    const char *name; /* of its member in both messages */
    json_t *(*ask)(struct heartbeat_hook *hook, struct peer *to);
    json_t *(*answer)(struct heartbeat_hook *hook, struct peer *from, json_t *question);

    /* After every heartbeat, however it ended, with the peer's health brought up to date. */
    void (*heard)(struct heartbeat_hook *hook, const struct heartbeat *heartbeat);

    LIST_ENTRY(heartbeat_hook) link;
};

/* For as long as the loop runs. */
void heartbeat_hook_add(struct cluster *cluster, struct heartbeat_hook *hook);

/* Sends the peer's next heartbeat at once, or as soon as the one under way has ended. */
void heartbeat_send_now(struct peer *peer);

/* What this node would answer, to one that asked nothing. */
json_t *heartbeat_own_report(struct cluster *cluster);

/* For cluster.c. The first heartbeats go out when the loop runs. */
bool heartbeats_start(struct cluster *cluster);
void heartbeats_stop(struct cluster *cluster);
