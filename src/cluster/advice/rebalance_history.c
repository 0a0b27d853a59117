#include "cluster/advice/rebalance_history.h"

#include "base/clock.h"
#include "cluster/move/drained_nodes.h"

#define MOST_ENTRIES 20

/* A site that was moved is pinned for this many times rebalance_settle. Entries are at least
 * rebalance_settle apart, so the history holds the site's entry for that long. */
#define PINNED_PERIODS 6

static json_t *member_of(json_t *state, const char *name)
{
    return json_object_get(json_object_get(state, "rebalance"), name);
}

static int64_t time_of(json_t *entry)
{
    return json_integer_value(json_object_get(entry, "time"));
}

/* If an entry is further in the future than nodes' clocks may differ, the clock has stepped back.
 * That entry is ignored, or it would block moves for the length of the step. */
static bool is_within(json_t *entry, int64_t duration)
{
    int64_t elapsed = clock_wall() - time_of(entry);
    return elapsed >= -MAC_LIFETIME && elapsed < duration;
}

json_t *rebalance_history_describe(const struct cluster *cluster)
{
    json_t *entries = member_of(cluster_state_current(cluster->state), "history");
    json_t *list = json_array();
    for (size_t i = 0; i < json_array_size(entries); i++) {
        json_t *entry = json_copy(json_array_get(entries, i));
        json_put(&entry, "time", json_instant(time_of(entry)));
        json_push(&list, entry);
    }
    return list;
}

bool rebalance_history_pins(const struct cluster *cluster, const char *site)
{
    json_t *entries = member_of(cluster_state_current(cluster->state), "history");
    for (size_t i = 0; i < json_array_size(entries); i++) {
        json_t *entry = json_array_get(entries, i);
        if (strcmp(json_text_in(entry, "site"), site) == 0)
            return is_within(entry,
                             PINNED_PERIODS * cluster_config(cluster)->cluster.rebalance_settle);
    }
    return false;
}

bool rebalance_history_has_settled(const struct cluster *cluster, json_t *state)
{
    json_t *newest = json_array_get(member_of(state, "history"), 0);
    return !is_within(newest, cluster_config(cluster)->cluster.rebalance_settle);
}

node_set rebalance_history_drained(const struct cluster *cluster)
{
    const struct config *config = cluster_config(cluster);
    node_set drained = drained_nodes(cluster, cluster_state_current(cluster->state));
    for (size_t i = 0; i < config->site_count; i++)
        drained &= ~placement_nodes(&config->sites[i].placement);
    return drained == config_all_nodes(config) ? 0 : drained;
}

void rebalance_history_add(const struct cluster *cluster, json_t *state, json_t *move, int64_t time,
                           struct config_errors *errors)
{
    json_t *entry = json_pack("{s:I, s:n, s:n}", "time", (json_int_t)time, "job", "error");
    json_merge(&entry, json_deep_copy(move));
    json_t *entries = json_pack("[o]", entry);
    json_t *earlier = member_of(state, "history");
    for (size_t i = 0; i < MIN(json_array_size(earlier), MOST_ENTRIES - 1); i++)
        json_push(&entries, json_incref(json_array_get(earlier, i)));
    errors->pool.failed |=
        json_object_set_new(state_section(state, "rebalance", errors), "history", entries) != 0;

    /* A drained node stays marked when a configuration file gives it a site. Clear the mark, or
     * the node would count as drained again if this move leaves it empty. */
    drained_release(cluster, state,
                    nodes_from_json(cluster_config(cluster), json_object_get(move, "from")),
                    errors);
}

void rebalance_history_set_outcome(json_t *state, int64_t time, json_t *outcome,
                                   struct config_errors *errors)
{
    json_t *newest = json_array_get(member_of(state, "history"), 0);
    if (time_of(newest) == time)
        errors->pool.failed |= json_object_update(newest, outcome) != 0;
}
