#include "model/trial.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/assert.h"
#include "base/macros.h"

/* A node with 2% more capacity than the worst weighs half as much in the soft minimum. */
#define SOFTNESS 32

/* Looking at this many sites takes about as long as evaluating one. */
#define SITES_SCANNED_PER_WORK 256
#define WORK_OF_ORIGIN_RAM 16

size_t assign_count_moves(const struct model_placement *from, const struct model_placement *to)
{
    size_t gained = node_bitmap_count(node_bitmap_without(to->nodes, &from->nodes));
    if (gained > 0)
        return gained;
    return node_bitmap_count(to->nodes) != node_bitmap_count(from->nodes) ||
           to->sharing != from->sharing || to->ram.bytes != from->ram.bytes ||
           to->ram.share != from->ram.share;
}

static void swap_node(struct trial *trial, size_t node)
{
    struct node_state state = trial->model->nodes[node];
    trial->model->nodes[node] = trial->spare_nodes[node];
    trial->spare_nodes[node] = state;
}

static void forget_changes(struct trial *trial)
{
    while (trial->changed_count > 0)
        trial->is_changed[trial->changed[--trial->changed_count]] = false;
    trial->touched = (struct node_bitmap){0};
}

void trial_change(struct trial *trial, size_t site, const struct model_placement *placement)
{
    if (assign_count_moves(&trial->model->assignment[site], placement) == 0)
        return;
    if (!trial->is_changed[site])
        trial->changed[trial->changed_count++] = site;
    trial->is_changed[site] = true;
    trial->model->assignment[site] = *placement;
}

static double incurred_penalty(struct trial *trial, size_t index)
{
    const struct model *model = trial->model;
    const struct model_site *site = &model->scenario.sites[index];
    if (site->objective == 0 || site->penalty == 0)
        return 0;
    trial->work += 1 + node_bitmap_count(model->assignment[index].nodes) / 4;
    if (site->origin.ram < model_site_bytes(model, index))
        trial->work += WORK_OF_ORIGIN_RAM;
    return model_site(model, index).penalty;
}

static double total_penalty(struct trial *trial)
{
    const struct model *model = trial->model;
    double *penalties = trial->tried_penalties;
    memcpy(penalties, trial->penalties, model->scenario.site_count * sizeof *penalties);
    NODE_BITMAP_FOREACH (node, &trial->touched) {
        for (size_t i = 0; i < model->nodes[node].count; i++)
            penalties[model->nodes[node].tenants[i].site] = NAN;
    }
    double sum = 0;
    for (size_t site = 0; site < model->scenario.site_count; site++) {
        if (isnan(penalties[site]))
            penalties[site] = incurred_penalty(trial, site);
        sum += penalties[site];
    }
    return sum;
}

static struct trial_score score_of(struct trial *trial, size_t moves)
{
    const struct model *model = trial->model;
    struct trial_score score = {
        .plain = {.penalty = total_penalty(trial), .capacity = INFINITY, .moves = moves},
        .valid = moves <= trial->options->most_moves,
    };
    for (size_t node = 0; node < model->scenario.node_count; node++) {
        score.plain.capacity = MIN(score.plain.capacity, model->nodes[node].saturation.growth);
        score.valid &= model->nodes[node].error == PLACEMENT_VALID;
    }
    double worst = MIN(score.plain.capacity, GROWTH_LIMIT);
    double weights = 0;
    for (size_t node = 0; node < model->scenario.node_count; node++)
        weights += pow(worst / MIN(model->nodes[node].saturation.growth, GROWTH_LIMIT), SOFTNESS);
    double moved = (double)moves / (double)MAX(model->scenario.site_count, 1);
    score.cost = -log(worst) + moved * log1p(trial->options->move_cost);
    score.smooth_cost = score.cost + log(weights) / SOFTNESS;
    return score;
}

struct trial_score trial_evaluate(struct trial *trial)
{
    struct model *model = trial->model;
    ASSERT(node_bitmap_count(trial->touched) == 0); /* the last evaluation was kept or undone */
    size_t moves = trial->score.plain.moves;
    for (size_t i = 0; i < trial->changed_count; i++) {
        size_t site = trial->changed[i];
        moves += assign_count_moves(&trial->original[site], &model->assignment[site]);
        moves -= assign_count_moves(&trial->original[site], &trial->kept[site]);
        node_bitmap_join(&trial->touched, &trial->kept[site].nodes);
        node_bitmap_join(&trial->touched, &model->assignment[site].nodes);
    }
    uint64_t scan = 1 + model->scenario.site_count / SITES_SCANNED_PER_WORK;
    trial->work += scan;
    if (moves > trial->options->most_moves) {
        trial->touched = (struct node_bitmap){0};
        return (struct trial_score){.valid = false};
    }
    NODE_BITMAP_FOREACH (node, &trial->touched) {
        swap_node(trial, node);
        model_update_node(model, node);
        trial->work += scan + model->nodes[node].count;
    }
    return score_of(trial, moves);
}

void trial_keep(struct trial *trial, const struct trial_score *score)
{
    for (size_t i = 0; i < trial->changed_count; i++)
        trial->kept[trial->changed[i]] = trial->model->assignment[trial->changed[i]];
    double *penalties = trial->penalties;
    trial->penalties = trial->tried_penalties;
    trial->tried_penalties = penalties;
    trial->score = *score;
    forget_changes(trial);
}

void trial_undo(struct trial *trial)
{
    for (size_t i = 0; i < trial->changed_count; i++)
        trial->model->assignment[trial->changed[i]] = trial->kept[trial->changed[i]];
    NODE_BITMAP_FOREACH (node, &trial->touched)
        swap_node(trial, node);
    forget_changes(trial);
}

bool trial_init(struct trial *trial, struct model *model, const struct assign_options *options)
{
    size_t count = model->scenario.site_count;
    *trial = (struct trial){
        .model = model,
        .options = options,
        .original = calloc(count + 1, sizeof *trial->original),
        .kept = calloc(count + 1, sizeof *trial->kept),
        .changed = calloc(count + 1, sizeof *trial->changed),
        .is_changed = calloc(count + 1, sizeof *trial->is_changed),
        .spare_nodes = node_states_create(&model->scenario),
        .penalties = calloc(count + 1, sizeof *trial->penalties),
        .tried_penalties = calloc(count + 1, sizeof *trial->tried_penalties),
    };
    if (!trial->original || !trial->kept || !trial->changed || !trial->is_changed ||
        !trial->spare_nodes || !trial->penalties || !trial->tried_penalties)
        return false;
    memcpy(trial->original, model->assignment, count * sizeof *trial->original);
    memcpy(trial->kept, model->assignment, count * sizeof *trial->kept);
    trial->touched = node_bitmap_all(model->scenario.node_count);
    struct trial_score score = score_of(trial, 0);
    trial_keep(trial, &score);
    return true;
}

void trial_free(struct trial *trial)
{
    free(trial->original);
    free(trial->kept);
    free(trial->changed);
    free(trial->is_changed);
    node_states_destroy(trial->spare_nodes, trial->model->scenario.node_count);
    free(trial->penalties);
    free(trial->tried_penalties);
}
