#include "cluster/move/drained_nodes.h"

static bool is_drain(json_t *job)
{
    return strcmp(json_text_in(job, "kind"), "drain") == 0;
}

static bool lists(json_t *ids, json_t *job)
{
    for (size_t i = 0; i < json_array_size(ids); i++) {
        if (json_equal(json_array_get(ids, i), json_object_get(job, "id")))
            return true;
    }
    return false;
}

node_set drained_nodes(const struct cluster *cluster, json_t *state)
{
    json_t *section = json_object_get(state, "rebalance");
    node_set nodes = nodes_from_json(cluster_config(cluster), json_object_get(section, "drained"));
    const char *id;
    json_t *job;
    json_object_foreach (json_object_get(state, "jobs"), id, job) {
        const struct peer *peer = cluster_find_peer(cluster, json_text_in(job, "subject"));
        if (peer && is_drain(job) && !lists(json_object_get(section, "drains"), job))
            nodes |= node_bit(peer->index);
    }
    return nodes;
}

static void write_list(const struct cluster *cluster, json_t *state, node_set nodes,
                       struct config_errors *errors)
{
    json_t *drains = json_array();
    const char *id;
    json_t *job;
    json_object_foreach (json_object_get(state, "jobs"), id, job) {
        if (is_drain(job))
            json_push(&drains, json_string(id));
    }
    json_t *members = json_pack("{s:o, s:o}", "drained",
                                nodes_to_json(cluster_config(cluster), nodes), "drains", drains);
    errors->pool.failed |=
        json_object_update(state_section(state, "rebalance", errors), members) != 0;
    json_decref(members);
}

void drained_note_jobs(const struct cluster *cluster, json_t *state, struct config_errors *errors)
{
    node_set drained = drained_nodes(cluster, state);
    if (drained)
        write_list(cluster, state, drained, errors);
}

void drained_release(const struct cluster *cluster, json_t *state, node_set nodes,
                     struct config_errors *errors)
{
    node_set drained = drained_nodes(cluster, state);
    if (drained & nodes)
        write_list(cluster, state, drained & ~nodes, errors);
}

static node_set holders_of(const struct config *config, const char *name)
{
    const struct site *site = config ? config_find_site(config, span_of(name)) : NULL;
    return site ? placement_nodes(&site->placement) : 0;
}

/* A site's nodes may come from the file or by default, so finding them takes a whole configuration.
 * If that cannot be built, the edit's own validation says why. */
void drained_note_change(const struct cluster *cluster, json_t *state, const char *site,
                         struct config_errors *errors)
{
    if (!drained_nodes(cluster, state))
        return;
    struct layers layers = {0};
    struct config_errors ignored = {0};
    struct config *next = layers_build(&layers, &cluster->config_manager->file, state, &ignored);
    drained_release(cluster, state,
                    holders_of(next, site) & ~holders_of(cluster_config(cluster), site), errors);
    errors->pool.failed |= ignored.pool.failed;
    config_free(next);
    layers_free(&layers);
    errors_free(&ignored);
}
