#include "site/key_fingerprint.h"

#include "base/hash.h"
#include "rules/provenance.h"

static uint64_t policy_fingerprint(const struct cache_policy *policy)
{
    if (!policy->cache)
        return 0;
    uint64_t hash = hash_public(policy->slice > 0, policy->sort_query ? SPAN("sorted") : SPAN(""));
    for (size_t i = 0; i < policy->ignore_query.count; i++)
        hash += hash_public(2, span_of(policy->ignore_query.items[i]));
    return hash;
}

static bool conflict(const struct path_rule *a, const struct path_rule *b)
{
    return patterns_overlap(a->pattern, b->pattern) &&
           policy_fingerprint(&a->policy) != policy_fingerprint(&b->policy);
}

/* The longest of the shorter rules that match every path which this one does, or NULL. */
static const struct path_rule *enclosing(const struct site *site, const struct path_rule *rule)
{
    const struct path_rule *found = NULL;
    for (const struct path_rule *other = site->path_rules; other; other = other->next) {
        if (other->pattern.length < rule->pattern.length &&
            (!found || other->pattern.length > found->pattern.length) &&
            span_matches_glob(rule->pattern, other->pattern))
            found = other;
    }
    return found;
}

/* Whether some path might get a different key without the rule. */
static bool rule_matters(const struct site *site, const struct path_rule *rule)
{
    const struct path_rule *outer = enclosing(site, rule);
    size_t shortest = outer ? outer->pattern.length : 0;
    for (const struct path_rule *other = site->path_rules; other; other = other->next) {
        if (other->pattern.length >= shortest && other->pattern.length <= rule->pattern.length &&
            conflict(other, rule))
            return true;
    }
    return !outer && policy_fingerprint(&site->policy) != policy_fingerprint(&rule->policy);
}

/* Of two rules of equal length the earlier wins, so that order is hashed too. No other order
 * matters. */
static uint64_t rule_fingerprint(const struct path_rule *rule)
{
    uint64_t hash = policy_fingerprint(&rule->policy);
    for (const struct path_rule *earlier = rule->next; earlier; earlier = earlier->next) {
        if (earlier->pattern.length == rule->pattern.length && conflict(earlier, rule))
            hash += hash_public(0, earlier->pattern);
    }
    return hash_public(hash, rule->pattern);
}

uint64_t site_key_fingerprint(const struct site *site)
{
    uint64_t hash = policy_fingerprint(&site->policy);
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        if (rule_matters(site, rule))
            hash += rule_fingerprint(rule);
    }
    return hash | 1;
}
