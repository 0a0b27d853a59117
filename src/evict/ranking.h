/* The published policies, each as a rule that ranks the residents. ranked.c runs them.
 *
 * A rule works from an entry's size, `hits`, `last_request` and a `mark` of its own. A hit must
 * never lower a rank. */
#pragma once

#include "evict/engine.h"

struct ranked;

struct ranking {
    /* The lowest goes first, and among equals the least recently requested. */
    double (*value)(const struct evict_entry *entry);

    /* The same order as one number, zero or more, for sampling. */
    double (*worth)(const struct ranked *ranked, const struct evict_entry *entry);

    /* The rest is optional. */

    /* A request found the entry or brought it in. Under evict_hit's rules. */
    void (*requested)(const struct ranked *ranked, struct evict_entry *entry, uint64_t previous);

    /* For a policy with two segments: which entries belong in the upper one, and its share of the
     * bytes. An upper segment that overflows supplies the next victim, unless it can `demote` to
     * the lower. */
    bool (*is_upper)(const struct evict_entry *entry);
    double upper_share;
    void (*demote)(const struct ranked *ranked, struct evict_entry *entry);

    bool recalls_count; /* from the key's ghost */
    bool inflates;      /* `level` rises to each victim's value, and newcomers start from it */
    bool halves;        /* values are log2(count) + `level`, so raising that halves every count */
};

/* The part of ranked.c's state that the rules may read. */
struct ranked {
    struct evict evict;
    const struct ranking *ranking;
    _Atomic double level;
};

const struct ranking *ranking_of(enum evict_policy policy);
