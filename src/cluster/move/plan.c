/* Works out a site's move from a request, the cluster state and which nodes are up. */
#include "cluster/move/private.h"

json_t *plan_sites_of(const struct cluster *cluster, const struct peer *node)
{
    const struct config *config = cluster_config(cluster);
    json_t *names = json_array();
    for (size_t i = 0; i < config->site_count; i++) {
        if (node_set_has(placement_nodes(&config->sites[i].placement), node->index))
            json_push(&names, json_string(config->sites[i].name));
    }
    return names;
}

static node_set with_fewest_sites(const struct config *config, node_set candidates)
{
    node_set best = 0;
    for (size_t fewest = SIZE_MAX; candidates;) {
        size_t node = node_set_take(&candidates);
        size_t count = 0;
        for (size_t i = 0; i < config->site_count; i++)
            count += node_set_has(placement_nodes(&config->sites[i].placement), node);
        best = count < fewest ? node_bit(node) : best;
        fewest = MIN(count, fewest);
    }
    return best;
}

/* A site stays on its other nodes if any is up, and otherwise gets a new one. */
static bool plan_drain(const struct cluster *cluster, const struct move_request *request,
                       node_set unfit, node_set *chosen, struct move *move)
{
    node_set drained = node_bit(cluster_find_peer(cluster, request->subject)->index);
    node_set alive = cluster_alive(cluster) & ~drained;
    move->to = move->from & ~drained;
    if (move->to != move->from && !(move->to & alive))
        *chosen = with_fewest_sites(cluster_config(cluster), request->nodes & alive & ~unfit);
    move->to |= *chosen;
    return move->to == move->from || (move->to & alive);
}

static void plan_copy(const struct cluster *cluster, struct move *move)
{
    node_set alive = cluster_alive(cluster);
    struct move all = *move;
    all.sources &= alive;
    all.receivers &= alive;
    move->sources = move->receivers = 0;
    for (node_set nodes = all.receivers; nodes;) {
        size_t node = node_set_take(&nodes);
        node_set sources = move_sources_of(&all, node);
        move->sources |= sources;
        move->receivers |= sources ? node_bit(node) : 0;
    }
}

bool plan_move(const struct cluster *cluster, json_t *state, const struct move_request *request,
               const char *name, node_set unfit, node_set *chosen, struct move *move,
               struct buffer *refusal)
{
    *chosen = 0;
    const struct site *site = config_find_site(cluster_config(cluster), span_of(name));
    if (!site) {
        buffer_printf(refusal, "the site %s has been deleted", name);
        return false;
    }
    if (move_find(cluster, state, name, NULL, move)) {
        buffer_printf(refusal, "job %s is %s the site %s; wait for it, or cancel it", move->job,
                      move->phase == MOVE_PHASE_PUSHING ? "pushing" : "moving", name);
        return false;
    }
    *move = (struct move){
        .site = name, .from = site->placement.serving, .to = request->nodes, .pace = request->pace};
    if (request->kind == MOVE_DRAIN && !plan_drain(cluster, request, unfit, chosen, move)) {
        buffer_printf(refusal, "no other node that is up can take the site %s", name);
        return false;
    }
    node_set newcomers = request->kind == MOVE_PUSH ? move->to : move->to & ~move->from;
    node_set absent = newcomers & ~cluster_alive(cluster);
    if (absent) {
        const struct peer *peer = &cluster->peers[node_set_take(&absent)];
        buffer_printf(refusal, "node %s is %s", peer->name, peer_state_name(peer->health->state));
        return false;
    }
    move->sources = move->from;
    move->receivers = request->cold ? 0 : move->to;
    if (request->kind == MOVE_PUSH) {
        move->phase = MOVE_PHASE_PUSHING;
        move->from = move->to = 0;
    }
    plan_copy(cluster, move);
    if (request->kind == MOVE_PUSH && !move->receivers) {
        buffer_printf(refusal, "no other node that serves the site %s is up", name);
        return false;
    }
    return true;
}
