#include "model/assign.h"

#include <math.h>
#include <string.h>

#include "model/steps.h"

/* Smaller differences are rounding. */
#define LEAST_GAIN 1e-6

/* A climb ends after this many failed steps in a row for each site and node. */
#define FAILURES_PER_ITEM 20
#define STEPS_PER_PERTURBATION 3
#define MOST_FAILED_PERTURBATIONS 40

struct search {
    struct trial trial;
    uint64_t random;
    struct model_placement *best;
    struct trial_score best_score;
};

static bool is_better(const struct trial_score *a, const struct trial_score *b, bool smoothly)
{
    if (!a->valid)
        return false;
    if (fabs(a->plain.penalty - b->plain.penalty) > 1e-9 * b->plain.penalty)
        return a->plain.penalty < b->plain.penalty;
    double gain = smoothly ? b->smooth_cost - a->smooth_cost : b->cost - a->cost;
    return gain > LEAST_GAIN || (gain >= 0 && a->plain.moves < b->plain.moves);
}

static size_t site_count(const struct search *search)
{
    return search->trial.model->scenario.site_count;
}

static void note_best(struct search *search, const struct trial_score *score)
{
    search->best_score = *score;
    memcpy(search->best, search->trial.model->assignment,
           site_count(search) * sizeof *search->best);
}

enum accept_rule {
    IF_VALID,
    IF_SMOOTHLY_BETTER,
    IF_BETTER
};

/* Evaluates the changes made, and returns whether they were kept. */
static bool decide(struct search *search, enum accept_rule rule)
{
    struct trial *trial = &search->trial;
    struct trial_score score = trial_evaluate(trial);
    if (is_better(&score, &search->best_score, false))
        note_best(search, &score);
    bool keep = rule == IF_VALID ? score.valid
                                 : is_better(&score, &trial->score, rule == IF_SMOOTHLY_BETTER);
    if (keep)
        trial_keep(trial, &score);
    else
        trial_undo(trial);
    return keep;
}

static void climb(struct search *search, uint64_t work_limit)
{
    size_t most_failures =
        FAILURES_PER_ITEM * (site_count(search) + search->trial.model->scenario.node_count);
    for (size_t failures = 0; failures < most_failures && search->trial.work < work_limit;) {
        step_at_random(&search->trial, &search->random);
        failures = decide(search, IF_SMOOTHLY_BETTER) ? 0 : failures + 1;
    }
}

static void return_to_best(struct search *search)
{
    for (size_t site = 0; site < site_count(search); site++)
        trial_change(&search->trial, site, &search->best[site]);
    decide(search, IF_VALID);
}

/* Leaves a local optimum by a few steps that may be bad, and climbs from there. */
static void perturb_and_climb(struct search *search, uint64_t work_limit)
{
    for (int failures = 0;
         failures < MOST_FAILED_PERTURBATIONS && search->trial.work < work_limit;) {
        struct trial_score before = search->best_score;
        return_to_best(search);
        for (int i = 0; i < STEPS_PER_PERTURBATION; i++) {
            step_at_random(&search->trial, &search->random);
            decide(search, IF_VALID);
        }
        climb(search, work_limit);
        failures = is_better(&search->best_score, &before, false) ? 0 : failures + 1;
    }
}

/* Takes back each move that helped only a node that turned out not to be the worst. */
static void undo_needless_moves(struct search *search, uint64_t work_limit)
{
    struct trial *trial = &search->trial;
    return_to_best(search);
    for (size_t site = 0; site < site_count(search) && trial->work < work_limit; site++) {
        if (assign_count_moves(&trial->original[site], &trial->model->assignment[site]) == 0)
            continue;
        trial_change(trial, site, &trial->original[site]);
        decide(search, IF_BETTER);
    }
}

static bool explore(struct search *search, uint64_t budget)
{
    struct trial *trial = &search->trial;
    uint64_t tenth = budget / 10;
    climb(search, 3 * tenth);
    if (!step_pack(trial))
        return false;
    if (decide(search, IF_VALID))
        climb(search, 6 * tenth);
    /* With every site everywhere, each step has to evaluate the whole cluster. */
    if (site_count(search) * trial->model->scenario.node_count * 100 < tenth) {
        step_spread(trial);
        if (decide(search, IF_VALID))
            climb(search, 7 * tenth);
    }
    perturb_and_climb(search, 9 * tenth);
    undo_needless_moves(search, budget);
    return true;
}

bool assign_search(struct model *model, const struct assign_options *options,
                   struct model_placement *best, struct assign_result *result)
{
    struct search search = {.random = 1, .best = best};
    bool done = trial_init(&search.trial, model, options);
    if (done) {
        note_best(&search, &search.trial.score);
        result->before = search.best_score.plain;
        done = explore(&search, options->budget);
        result->after = search.best_score.plain;
        result->work = search.trial.work;
        model_place(model, done ? best : search.trial.original);
    }
    trial_free(&search.trial);
    return done;
}
