#include "cluster/purges/proof.h"

#include "base/macros.h"

static node_set answered_past(const struct proof *proof, int64_t time)
{
    node_set answered = 0;
    for (node_set rest = proof->peers; rest;) {
        size_t peer = node_set_take(&rest);
        answered |= proof->witnesses[peer].answered_until > time ? node_bit(peer) : 0;
    }
    return answered;
}

static bool makes_majority(const struct proof *proof, node_set peers)
{
    return 2 * (__builtin_popcountll(peers) + 1) > __builtin_popcountll(proof->peers) + 1;
}

static int64_t horizon(const struct proof *proof)
{
    int64_t by_all = INT64_MAX;
    int64_t by_majority = 0;
    for (node_set rest = proof->peers; rest;) {
        const struct witness *witness = &proof->witnesses[node_set_take(&rest)];
        by_all = MIN(by_all, witness->vouched_until);
        if (witness->answered_until > by_majority &&
            makes_majority(proof, answered_past(proof, witness->answered_until - 1)))
            by_majority = witness->answered_until;
    }
    return MAX(by_all, by_majority);
}

/* The first answers after a lapse must not cost the cache when the rest are a moment behind. */
node_set proof_awaited(const struct proof *proof, int64_t now)
{
    node_set awaited = 0;
    for (node_set rest = proof->peers & ~answered_past(proof, now);
         rest && proof->recovering_since != 0;) {
        size_t peer = node_set_take(&rest);
        awaited |= proof->witnesses[peer].last_miss < proof->recovering_since ? node_bit(peer) : 0;
    }
    return awaited;
}

bool proof_hear(struct proof *proof, size_t peer, enum evidence evidence, int64_t sent, int64_t now)
{
    struct witness *witness = &proof->witnesses[peer];
    if (evidence == EVIDENCE_GONE || evidence == EVIDENCE_CAUGHT_UP)
        witness->vouched_until = sent + proof->timeout;
    if (evidence == EVIDENCE_CAUGHT_UP)
        witness->answered_until = sent + proof->timeout;
    else if (evidence != EVIDENCE_TO_COME)
        witness->last_miss = sent;

    int64_t until = horizon(proof);
    if (now < proof->sure_until || until <= now) {
        proof->sure_until = MAX(proof->sure_until, now < until ? until : 0);
        proof->recovering_since = 0;
        return false;
    }
    if (proof->recovering_since == 0)
        proof->recovering_since = now;
    if (proof_awaited(proof, now))
        return false;
    proof->sure_until = until;
    proof->recovering_since = 0;
    return answered_past(proof, now) != proof->peers;
}
