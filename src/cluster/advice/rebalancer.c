#include "cluster/advice/rebalancer.h"

#include <stdlib.h>
#include <strings.h>

#include "base/clock.h"
#include "base/log.h"
#include "cluster/advice/rebalance_history.h"

#define REVIEWS_IN_A_WINDOW 5

/* Waits for one thing at a time, in this order: the timer, the advice, the writing of the history
 * entry, the answer to the move request, and the writing of the outcome. */
struct rebalancer {
    struct cluster *cluster;
    struct advisor *advisor;
    struct move_manager *move_manager;
    struct timer timer;
    struct state_watcher watcher;
    struct edit edit;

    bool saw_moves;
    int64_t last_move;    /* steady clock: when any move was last under way, or 0 */
    int64_t needed_since; /* steady clock; 0 unless the last review found a move to make */
    json_t *move;
    int64_t decided; /* wall clock */
    json_t *outcome;
};

static void schedule_review(struct rebalancer *rebalancer)
{
    json_decref(rebalancer->move);
    json_decref(rebalancer->outcome);
    rebalancer->move = rebalancer->outcome = NULL;
    timer_set(&rebalancer->timer,
              cluster_config(rebalancer->cluster)->admin.advice_window / REVIEWS_IN_A_WINDOW);
}

static enum edit_result write_outcome(struct edit *edit, json_t *state)
{
    struct rebalancer *rebalancer = CONTAINER_OF(edit, struct rebalancer, edit);
    rebalance_history_set_outcome(state, rebalancer->decided, rebalancer->outcome, edit->errors);
    return EDIT_DONE;
}

static void on_outcome_written(struct edit *edit, enum edit_result result UNUSED)
{
    schedule_review(CONTAINER_OF(edit, struct rebalancer, edit));
}

static void on_move_answered(void *context, const struct move_answer *answer)
{
    struct rebalancer *rebalancer = context;
    if (answer->job) {
        log_line("rebalance: began job %s: %s", answer->job->id,
                 json_text_in(rebalancer->move, "reason"));
        rebalancer->outcome = json_pack("{s:s}", "job", answer->job->id);
    } else {
        const char *problem = answer->result == EDIT_INVALID ? "the site's share does not fit there"
                              : answer->problem              ? answer->problem
                                                             : "out of memory";
        log_line("rebalance: cannot move %s: %s", json_text_in(rebalancer->move, "site"), problem);
        rebalancer->outcome = json_pack("{s:o}", "error", json_text(span_of(problem)));
    }
    rebalancer->edit = (struct edit){.change = write_outcome, .done = on_outcome_written};
    edit_start(rebalancer->cluster, &rebalancer->edit);
}

static node_set nodes_of_move(const struct rebalancer *rebalancer, const char *end)
{
    return nodes_from_json(cluster_config(rebalancer->cluster),
                           json_object_get(rebalancer->move, end));
}

static enum edit_result write_entry(struct edit *edit, json_t *state)
{
    struct rebalancer *rebalancer = CONTAINER_OF(edit, struct rebalancer, edit);
    const struct cluster *cluster = rebalancer->cluster;
    const struct site *site =
        config_find_site(cluster_config(cluster), span_of(json_text_in(rebalancer->move, "site")));
    if (!site || site->pinned || site->placement.serving != nodes_of_move(rebalancer, "from") ||
        rebalance_history_pins(cluster, site->name) || moves_are_under_way(state) ||
        !rebalance_history_has_settled(cluster, state))
        return EDIT_REFUSED;
    rebalance_history_add(cluster, state, rebalancer->move, rebalancer->decided, edit->errors);
    return EDIT_DONE;
}

static void on_entry_written(struct edit *edit, enum edit_result result)
{
    struct rebalancer *rebalancer = CONTAINER_OF(edit, struct rebalancer, edit);
    const struct move_request request = {
        .kind = MOVE_SITE,
        .subject = json_text_in(rebalancer->move, "site"),
        .nodes = nodes_of_move(rebalancer, "to"),
        .pace.bandwidth = cluster_config(rebalancer->cluster)->cluster.move_bandwidth,
        .answer = on_move_answered,
        .context = rebalancer,
    };
    if (result != EDIT_DONE || !move_manager_submit(rebalancer->move_manager, &request))
        schedule_review(rebalancer);
}

static bool may_decide(const struct rebalancer *rebalancer)
{
    const struct cluster *cluster = rebalancer->cluster;
    const struct cluster_settings *settings = &cluster_config(cluster)->cluster;
    for (size_t i = 0; i < cluster->peer_count; i++) {
        if (strcasecmp(cluster->peers[i].name, cluster->self->name) < 0)
            return false;
    }
    return settings->rebalance == REBALANCE_AUTO && !rebalancer->saw_moves &&
           (rebalancer->last_move == 0 ||
            clock_steady() - rebalancer->last_move >= settings->rebalance_settle);
}

/* Every review in the window must propose a move, but not the same one, since the choice between
 * two equally good moves is a matter of chance. */
static void review(void *context, json_t *advice)
{
    struct rebalancer *rebalancer = context;
    const struct config *config = cluster_config(rebalancer->cluster);
    json_t *move = json_array_get(json_object_get(advice, "moves"), 0);
    bool is_needed =
        move && may_decide(rebalancer) &&
        json_number_in(advice, "load") * SHARE_WHOLE >= (double)config->cluster.rebalance_load;
    int64_t now = clock_steady();
    if (!is_needed || rebalancer->needed_since == 0)
        rebalancer->needed_since = is_needed ? now : 0;
    if (!is_needed || now - rebalancer->needed_since < config->admin.advice_window) {
        schedule_review(rebalancer);
        return;
    }
    rebalancer->needed_since = 0;
    ASSERT(!rebalancer->move);
    rebalancer->move = json_incref(move);
    rebalancer->decided = clock_wall();
    rebalancer->edit = (struct edit){.change = write_entry, .done = on_entry_written};
    edit_start(rebalancer->cluster, &rebalancer->edit);
}

static void on_timer(struct timer *timer)
{
    struct rebalancer *rebalancer = CONTAINER_OF(timer, struct rebalancer, timer);
    if (!may_decide(rebalancer) || !advisor_ask(rebalancer->advisor, review, rebalancer))
        review(rebalancer, NULL);
}

static void on_state_changed(struct state_watcher *watcher)
{
    struct rebalancer *rebalancer = CONTAINER_OF(watcher, struct rebalancer, watcher);
    if (rebalancer->saw_moves)
        rebalancer->last_move = clock_steady();
    rebalancer->saw_moves = moves_are_under_way(cluster_state_current(rebalancer->cluster->state));
}

struct rebalancer *rebalancer_create(struct cluster *cluster, struct advisor *advisor,
                                     struct move_manager *move_manager)
{
    struct rebalancer *rebalancer = malloc(sizeof *rebalancer);
    if (!rebalancer)
        return NULL;
    *rebalancer = (struct rebalancer){.cluster = cluster,
                                      .advisor = advisor,
                                      .move_manager = move_manager,
                                      .watcher.changed = on_state_changed};
    timer_init(&rebalancer->timer, cluster->loop, on_timer);
    cluster_state_watch(cluster->state, &rebalancer->watcher);
    schedule_review(rebalancer);
    return rebalancer;
}

void rebalancer_destroy(struct rebalancer *rebalancer)
{
    if (!rebalancer)
        return;
    edit_cancel(&rebalancer->edit);
    timer_destroy(&rebalancer->timer);
    json_decref(rebalancer->move);
    json_decref(rebalancer->outcome);
    free(rebalancer);
}
