#include "cluster/move/progress.h"

#include "cluster/move/receiver.h"

/* Returns how many of its items are of the move. */
static int add_report(struct progress *progress, const struct move *move, json_t *report,
                      struct buffer *trouble)
{
    int count = 0;
    for (size_t i = 0; i < json_array_size(report); i++) {
        json_t *item = json_array_get(report, i);
        if (strcmp(json_text_in(item, "site"), move->site) != 0 ||
            strcmp(json_text_in(item, "job"), move->job) != 0)
            continue;
        count++;
        progress->passes = (enum move_pass)MIN(progress->passes, json_count_in(item, "passes"));
        progress->stored += json_count_in(item, "stored");
        progress->skipped += json_count_in(item, "skipped");
        progress->left += json_count_in(item, "left");
        if (trouble->length == 0)
            buffer_append(trouble, span_of(json_text_in(item, "error")));
    }
    return count;
}

struct progress progress_gather(const struct move_manager *manager, const struct move *move,
                                struct buffer *trouble)
{
    const struct cluster *cluster = manager->cluster;
    node_set gone = (move->sources | move->receivers) & ~cluster_alive(cluster);
    if (gone) {
        const struct peer *peer = &cluster->peers[node_set_take(&gone)];
        buffer_printf(trouble, "node %s is %s", peer->name, peer_state_name(peer->health->state));
    }
    struct progress progress = {.passes = PASS_COUNT};
    for (node_set receivers = move->receivers; receivers;) {
        size_t node = node_set_take(&receivers);
        json_t *report = node == cluster->self->index
                             ? move_receivers_report(manager, cluster->self)
                             : json_incref(manager->reports[node]);
        if (add_report(&progress, move, report, trouble) <
            __builtin_popcountll(move_sources_of(move, node))) {
            progress.passes = PASS_RAM;
            progress.unheard |= node_bit(node);
        }
        json_decref(report);
    }
    return progress;
}
