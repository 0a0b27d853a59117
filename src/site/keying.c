#include "site/keying.h"

#include "base/hash.h"
#include "site/routes.h"

static uint64_t policy_keying(const struct cache_policy *policy)
{
    if (!policy->cache)
        return 0;
    uint64_t keying =
        hash_public(policy->slice > 0, policy->sort_query ? SPAN("sorted") : SPAN(""));
    for (size_t i = 0; i < policy->ignore_query.count; i++)
        keying += hash_public(2, span_of(policy->ignore_query.items[i]));
    return keying;
}

/* Judges by what precedes the first stars alone. */
static bool may_overlap(struct span a, struct span b)
{
    a = span_cut(&a, '*');
    b = span_cut(&b, '*');
    return span_skip(&a, b) || span_skip(&b, a);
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

/* Whether some path may be keyed otherwise without the rule. */
static bool rule_matters(const struct site *site, const struct path_rule *rule)
{
    uint64_t keying = policy_keying(&rule->policy);
    const struct path_rule *outer = enclosing(site, rule);
    size_t shortest = outer ? outer->pattern.length : 0;
    for (const struct path_rule *other = site->path_rules; other; other = other->next) {
        if (other->pattern.length >= shortest && other->pattern.length <= rule->pattern.length &&
            may_overlap(other->pattern, rule->pattern) && policy_keying(&other->policy) != keying)
            return true;
    }
    return !outer && policy_keying(&site->policy) != keying;
}

/* Sums, because the order of rules and of parameters makes no difference. */
uint64_t site_keying(const struct site *site)
{
    uint64_t keying = policy_keying(&site->policy);
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        if (rule_matters(site, rule))
            keying += hash_public(policy_keying(&rule->policy), rule->pattern);
    }
    return keying | 1;
}
