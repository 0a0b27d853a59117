#include "cluster/purges/lease.h"

#include "base/macros.h"

static node_set answered_past(const struct purge_lease *lease, int64_t time)
{
    node_set answered = 0;
    for (node_set rest = lease->peers; rest;) {
        size_t peer = node_set_take(&rest);
        answered |= lease->of[peer].answered_until > time ? node_bit(peer) : 0;
    }
    return answered;
}

static bool makes_majority(const struct purge_lease *lease, node_set peers)
{
    return 2 * (__builtin_popcountll(peers) + 1) > __builtin_popcountll(lease->peers) + 1;
}

static int64_t renewable_until(const struct purge_lease *lease)
{
    int64_t by_all = INT64_MAX;
    int64_t by_majority = 0;
    for (node_set rest = lease->peers; rest;) {
        const struct peer_lease *peer_lease = &lease->of[node_set_take(&rest)];
        by_all = MIN(by_all, peer_lease->covered_until);
        if (peer_lease->answered_until > by_majority &&
            makes_majority(lease, answered_past(lease, peer_lease->answered_until - 1)))
            by_majority = peer_lease->answered_until;
    }
    return MAX(by_all, by_majority);
}

/* After a lapse, the slower peers are waited for. Renewing on the first answers would revalidate
 * the whole cache needlessly. */
node_set purge_lease_awaited(const struct purge_lease *lease, int64_t now)
{
    node_set awaited = 0;
    for (node_set rest = lease->peers & ~answered_past(lease, now);
         rest && lease->recovering_since != 0;) {
        size_t peer = node_set_take(&rest);
        awaited |= lease->of[peer].last_miss < lease->recovering_since ? node_bit(peer) : 0;
    }
    return awaited;
}

bool purge_lease_update(struct purge_lease *lease, size_t peer, enum heartbeat_result result,
                        int64_t sent, int64_t now)
{
    struct peer_lease *peer_lease = &lease->of[peer];
    if (result == HEARTBEAT_REFUSED || result == HEARTBEAT_CAUGHT_UP)
        peer_lease->covered_until = sent + lease->timeout;
    if (result == HEARTBEAT_CAUGHT_UP)
        peer_lease->answered_until = sent + lease->timeout;
    else if (result != HEARTBEAT_PARTIAL)
        peer_lease->last_miss = sent;

    int64_t until = renewable_until(lease);
    if (now < lease->until || until <= now) {
        lease->until = MAX(lease->until, now < until ? until : 0);
        lease->recovering_since = 0;
        return false;
    }
    if (lease->recovering_since == 0)
        lease->recovering_since = now;
    if (purge_lease_awaited(lease, now))
        return false;
    lease->until = until;
    lease->recovering_since = 0;
    return answered_past(lease, now) != lease->peers;
}
