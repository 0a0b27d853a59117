#include "cluster/handover/drained.h"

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

node_set drained_nodes(const struct cluster *cluster, json_t *table)
{
    json_t *section = json_object_get(table, "rebalance");
    node_set nodes = nodes_from_json(cluster_config(cluster), json_object_get(section, "drained"));
    const char *id;
    json_t *job;
    json_object_foreach (json_object_get(table, "jobs"), id, job) {
        const struct peer *peer = cluster_find_peer(cluster, json_text_in(job, "subject"));
        if (peer && is_drain(job) && !lists(json_object_get(section, "drains"), job))
            nodes |= node_bit(peer->index);
    }
    return nodes;
}

static void write_list(const struct cluster *cluster, json_t *table, node_set nodes,
                       struct faults *faults)
{
    json_t *drains = json_array();
    const char *id;
    json_t *job;
    json_object_foreach (json_object_get(table, "jobs"), id, job) {
        if (is_drain(job))
            json_push(&drains, json_string(id));
    }
    json_t *members = json_pack("{s:o, s:o}", "drained",
                                nodes_to_json(cluster_config(cluster), nodes), "drains", drains);
    faults->pool.failed |=
        json_object_update(table_section(table, "rebalance", faults), members) != 0;
    json_decref(members);
}

void drained_note_jobs(const struct cluster *cluster, json_t *table, struct faults *faults)
{
    node_set drained = drained_nodes(cluster, table);
    if (drained)
        write_list(cluster, table, drained, faults);
}

void drained_release(const struct cluster *cluster, json_t *table, node_set nodes,
                     struct faults *faults)
{
    node_set drained = drained_nodes(cluster, table);
    if (drained & nodes)
        write_list(cluster, table, drained & ~nodes, faults);
}

static node_set holders_of(const struct config *config, const char *name)
{
    const struct site *site = config ? config_find_site(config, span_of(name)) : NULL;
    return site ? placement_holders(&site->placement) : 0;
}

/* A site's nodes may come from the file or by default, so only a whole configuration tells. If
 * there can be none, the edit's own validation says why. */
void drained_note_change(const struct cluster *cluster, json_t *table, const char *site,
                         struct faults *faults)
{
    if (!drained_nodes(cluster, table))
        return;
    struct layers layers = {0};
    struct faults unheeded = {0};
    struct config *next = layers_build(&layers, &cluster->control->file, table, &unheeded);
    drained_release(cluster, table,
                    holders_of(next, site) & ~holders_of(cluster_config(cluster), site), faults);
    faults->pool.failed |= unheeded.pool.failed;
    config_free(next);
    layers_free(&layers);
    faults_free(&unheeded);
}
