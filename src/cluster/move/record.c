#include "cluster/move/record.h"

#include "base/clock.h"
#include "cluster/move/drained_nodes.h"

#define ENDED_JOBS_KEPT 20

static const char *const phase_names[] = {[MOVE_PHASE_WARMING] = "warming",
                                          [MOVE_PHASE_SWITCHED] = "switched",
                                          [MOVE_PHASE_PUSHING] = "pushing"};

const char *move_phase_name(enum move_phase phase)
{
    return phase_names[phase];
}

bool move_find(const struct cluster *cluster, json_t *state, const char *site, const char *job,
               struct move *move)
{
    const struct config *config = cluster_config(cluster);
    json_t *record = json_object_get(json_object_get(state, "moves"), site);
    if (!record || (job && strcmp(json_text_in(record, "job"), job) != 0))
        return false;
    *move = (struct move){
        .site = site,
        .job = json_text_in(record, "job"),
        .owner = cluster_find_peer(cluster, json_text_in(record, "owner")),
        .from = nodes_from_json(config, json_object_get(record, "from")),
        .to = nodes_from_json(config, json_object_get(record, "to")),
        .sources = nodes_from_json(config, json_object_get(record, "sources")),
        .receivers = nodes_from_json(config, json_object_get(record, "receivers")),
        .pace = {json_number_value(json_object_get(record, "rate")),
                 json_count_in(record, "bandwidth")},
    };
    for (size_t phase = 0; phase < COUNT_OF(phase_names); phase++) {
        if (strcmp(json_text_in(record, "phase"), phase_names[phase]) == 0)
            move->phase = (enum move_phase)phase;
    }
    return true;
}

/* Replicas divide a site's URLs among them, so one that stays needs what those that leave have. */
node_set move_sources_of(const struct move *move, size_t receiver)
{
    if (!node_set_has(move->receivers, receiver))
        return 0;
    return move->sources & ~(node_set_has(move->from, receiver) ? move->to : node_bit(receiver));
}

/* Where a site goes after its move. An incomplete move leaves it on the old nodes, unless they are
 * all gone and a new one is alive. */
static node_set move_outcome(const struct cluster *cluster, const struct move *move, bool complete)
{
    node_set alive = cluster_alive(cluster);
    return complete || (!(move->from & alive) && (move->to & alive)) ? move->to : move->from;
}

void move_append_outcome(const struct cluster *cluster, const struct move *move, struct buffer *out)
{
    node_set nodes = move_outcome(cluster, move, false);
    if (nodes)
        buffer_printf(out, "; the site %s %s ", move->site,
                      nodes == move->from ? "stays on" : "has no old node left, and goes to");
    nodes_append(cluster_config(cluster), nodes, out);
}

static void put(json_t *state, const char *section, const char *name, json_t *value,
                struct config_errors *errors)
{
    if (json_object_set_new(state_section(state, section, errors), name, value) != 0)
        errors->pool.failed = true;
}

static void change_spares(const struct config *config, json_t *state, const char *site,
                          node_set coming, node_set going, struct config_errors *errors)
{
    json_t *spares = json_object_get(state, "spares");
    node_set nodes = (nodes_from_json(config, json_object_get(spares, site)) | coming) & ~going;
    if (nodes)
        put(state, "spares", site, nodes_to_json(config, nodes), errors);
    else
        json_object_del(spares, site);
}

void move_write(const struct cluster *cluster, json_t *state, const struct move *move,
                struct config_errors *errors)
{
    const struct config *config = cluster_config(cluster);
    json_t *record = json_pack("{s:s, s:s, s:s}", "job", move->job, "owner", cluster->self->name,
                               "phase", move_phase_name(move->phase));
    if (move->phase != MOVE_PHASE_PUSHING) {
        json_put(&record, "from", nodes_to_json(config, move->from));
        json_put(&record, "to", nodes_to_json(config, move->to));
    } else {
        change_spares(config, state, move->site, move->receivers, 0, errors);
    }
    json_put(&record, "sources", nodes_to_json(config, move->sources));
    json_put(&record, "receivers", nodes_to_json(config, move->receivers));
    json_put(&record, "rate", json_real(move->pace.rate));
    json_put(&record, "bandwidth", json_count(move->pace.bandwidth));
    put(state, "moves", move->site, record, errors);
}

void move_conclude(const struct cluster *cluster, json_t *state, const struct move *move,
                   bool complete, struct config_errors *errors)
{
    const struct config *config = cluster_config(cluster);
    node_set nodes = move_outcome(cluster, move, complete);
    if (nodes && nodes == move->to && config_find_site(config, span_of(move->site)))
        state_assign_nodes(state, move->site, nodes_to_json(config, nodes), errors);
    drained_release(cluster, state, nodes & ~move->from, errors);
    change_spares(config, state, move->site, 0, move->from | move->to, errors);
    json_object_del(json_object_get(state, "moves"), move->site);
}

/* The times are ISO 8601 text, which sorts in order of time. */
static void forget_oldest_job(json_t *jobs)
{
    size_t ended = 0;
    const char *oldest = NULL;
    const char *id;
    json_t *job;
    json_object_foreach (jobs, id, job) {
        if (job_record_is(job, JOB_RUNNING))
            continue;
        ended++;
        if (!oldest || strcmp(json_text_in(job, "ended"),
                              json_text_in(json_object_get(jobs, oldest), "ended")) < 0)
            oldest = id;
    }
    if (ended > ENDED_JOBS_KEPT)
        json_object_del(jobs, oldest);
}

void job_record_write(const struct cluster *cluster, json_t *state, json_t *job,
                      struct config_errors *errors)
{
    put(state, "jobs", json_text_in(job, "id"), job, errors);
    drained_note_jobs(cluster, state, errors);
    forget_oldest_job(json_object_get(state, "jobs"));
}

json_t *job_record_failed(json_t *job, json_t *error)
{
    json_t *end = json_copy(job);
    json_put(&end, "state", json_string(job_state_name(JOB_FAILED)));
    json_put(&end, "phase", json_null());
    json_put(&end, "error", error);
    json_put(&end, "ended", json_instant(clock_wall()));
    return end;
}

bool push_end(const struct cluster *cluster, json_t *state, const char *site, const char *cause,
              struct config_errors *errors)
{
    struct move move;
    if (!move_find(cluster, state, site, NULL, &move) || move.phase != MOVE_PHASE_PUSHING)
        return false;
    json_t *job = json_object_get(json_object_get(state, "jobs"), move.job);
    if (job)
        job_record_write(
            cluster, state,
            job_record_failed(job, json_sprintf("the push was ended because %s", cause)), errors);
    move_conclude(cluster, state, &move, false, errors);
    return true;
}
