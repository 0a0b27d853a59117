/* The routes that show and change sites. */
#include "admin/private.h"
#include "admin/stats.h"
#include "base/log.h"
#include "base/spelling.h"
#include "cluster/move/drained_nodes.h"
#include "site/config_json.h"

void refuse_unknown_site(struct call *call)
{
    const struct config *config = admin_config(call->admin);
    struct spelling spelling = {.typed = span_of(call->name)};
    for (size_t i = 0; i < config->site_count; i++)
        spelling_offer(&spelling, config->sites[i].name);
    if (spelling.nearest)
        call_refuse(call, 404, NULL, "there is no site \"%s\"; did you mean \"%s\"?", call->name,
                    spelling.nearest);
    else
        call_refuse(call, 404, NULL, "there is no site \"%s\"", call->name);
}

static void describe_endpoint(void *list, const char *url, struct endpoint *endpoint,
                              const char *problem)
{
    static struct endpoint unresolved;
    const char *state = !endpoint ? "unresolved" : endpoint->down ? "down" : "up";
    struct buffer address = {0};
    if (endpoint)
        address_format(&endpoint->address, &address);
    json_t *entry = json_pack("{s:o, s:o, s:s}", "url", json_text(span_of(url)), "address",
                              endpoint ? json_take_text(&address) : json_null(), "state", state);
    endpoint = endpoint ? endpoint : &unresolved;
    const struct local_response *error = endpoint->last_error;
    json_put(&entry, "waiting", json_count(endpoint->waiting));
    json_put(&entry, "requests", json_count(endpoint->requests));
    json_put(&entry, "failures", json_count(endpoint->failures));
    json_put(&entry, "last_failure", json_text_or_null(error ? error->detail : NULL));
    json_put(&entry, "lookup_error", json_text_or_null(problem));
    json_push(list, entry);
}

static json_t *describe_pool(struct pool *pool)
{
    json_t *list = json_array();
    if (pool)
        pool_each(pool, describe_endpoint, &list);
    return list;
}

static json_t *describe(const struct admin *admin, const struct site *site)
{
    struct stats stats = {0};
    stats_add_site(&stats, admin_tenant(admin, site));
    json_t *description = site_to_json(&admin->node.config_manager->layers, site);
    json_put(&description, "nodes", nodes_to_json(admin_config(admin), site->placement.serving));
    json_put(&description, "stats", stats_describe(&stats));
    const struct site_pools *pools = &admin->node.proxy->generation->site_pools[site->index];
    json_put(&description, "origins", describe_pool(pools->origins));
    json_put(&description, "parents", describe_pool(pools->parents));
    return description;
}

static json_t *describe_nothing(const struct admin *admin UNUSED)
{
    return json_object();
}

void get_sites(struct call *call)
{
    site_listing_answer(call, describe_nothing, describe);
}

void get_site(struct call *call)
{
    call_answer(call, 200, describe(call->admin, call->site));
}

static json_t *describe_overrides(const struct admin *admin)
{
    json_t *sites = json_object_get(admin->node.config_manager->overrides, "sites");
    json_t *overrides = json_pack("{s:O}", "sites", sites);
    json_t *masked = overrides_masked(overrides);
    json_decref(overrides);
    return masked;
}

void get_overrides(struct call *call)
{
    call_answer(call, 200, describe_overrides(call->admin));
}

/* Answers to changes. */

/* What to log and answer once a change has been made or refused. */
struct change_action {
    const char *verb;    /* for the log; NULL for a refusal */
    const char *outcome; /* for the answer */
    void (*finish)(struct call *call);
};

static void answer_change(struct call *call, int status, json_t *answer)
{
    json_put(&answer, "outcome", json_string(call->action->outcome));
    json_merge(&answer, review_describe(&call->admin->node.config_manager->review, call->name));
    if (call->admin->node.cluster)
        json_put(&answer, "unreached", nodes_to_json(admin_config(call->admin), call->unreached));
    call_answer(call, status, answer);
}

static void answer_with_site(struct call *call, int status)
{
    const struct site *site = config_find_site(admin_config(call->admin), span_of(call->name));
    if (site)
        answer_change(call, status, describe(call->admin, site));
    else
        call_refuse(call, 409, NULL, "the change was made, but the site is no longer served");
}

static void finish_change(struct call *call)
{
    answer_with_site(call, 200);
}

static void finish_creation(struct call *call)
{
    answer_with_site(call, 201);
}

static void finish_deletion(struct call *call)
{
    answer_change(call, 200, json_pack("{s:s, s:b}", "name", call->name, "deleted", true));
}

static void finish_forgetting(struct call *call)
{
    answer_change(call, 200, describe_overrides(call->admin));
}

/* Changes. In a cluster a change may be computed several times, and from a later state than the one
 * in force, so each function decides only from the overrides that it is given. */

/* Sets call->action. Returns the new overrides, or NULL after an error or a refusal. */
typedef json_t *site_change(struct call *call, json_t *overrides, struct config_errors *errors);

static void refuse_without_overrides(struct call *call)
{
    call_refuse(call, 404, NULL, "there are no overrides for \"%s\"", call->name);
}

static void refuse_while_moving(struct call *call)
{
    call_refuse(call, 409, NULL, "the site %s is being moved; wait for that job, or cancel it",
                call->name);
}

static const struct change_action replacement = {"replaced the overrides of site", "replaced",
                                                 finish_change};
static const struct change_action creation = {"created site", "created", finish_creation};
static const struct change_action alteration = {"changed site", "changed", finish_change};
static const struct change_action no_change = {"found nothing to change in site", "unchanged",
                                               finish_change};
static const struct change_action deletion = {"deleted site", "deleted", finish_deletion};
static const struct change_action forgetting = {"dropped the overrides of site", "dropped",
                                                finish_forgetting};
static const struct change_action forgetting_creation = {"deleted site", "deleted",
                                                         finish_forgetting};
static const struct change_action forgetting_deletion = {"undid the deletion of site", "restored",
                                                         finish_forgetting};
static const struct change_action no_site = {.finish = refuse_unknown_site};
static const struct change_action no_overrides = {.finish = refuse_without_overrides};
static const struct change_action moving = {.finish = refuse_while_moving};

static bool is_in_file(const struct call *call)
{
    return document_has_site(&call->admin->node.config_manager->file, call->name);
}

static bool exists(const struct call *call, json_t *overrides)
{
    struct override override;
    overrides_find(overrides, call->name, &override);
    return override.kind != OVERRIDE_DELETED &&
           (is_in_file(call) || (override.kind == OVERRIDE_CREATED && !override.set_aside));
}

static json_t *nodes_of(const struct call *call, json_t *overrides)
{
    struct override override;
    overrides_find(overrides, call->name, &override);
    return override.set_aside ? NULL : json_object_get(override.settings, "nodes");
}

/* The site stays where it is unless the body says otherwise, since new nodes would be cold. */
static json_t *put(struct call *call, json_t *overrides, struct config_errors *errors)
{
    call->action = exists(call, overrides) ? &replacement : &creation;
    json_t *changes = json_pack("{s:O*}", "nodes", nodes_of(call, overrides));
    json_merge(&changes, json_incref(call->body));
    errors->pool.failed |= !changes;
    json_t *next = overrides_put(overrides, call->name, changes, is_in_file(call), errors);
    json_decref(changes);
    if (json_equal(next, overrides))
        call->action = &no_change;
    return next;
}

static json_t *patch(struct call *call, json_t *overrides, struct config_errors *errors)
{
    struct override old;
    overrides_find(overrides, call->name, &old);
    /* A site that was created here and then set aside comes back with the change. */
    bool known = exists(call, overrides) || old.kind == OVERRIDE_CREATED;
    json_t *next = known ? overrides_patch(overrides, call->name, call->body, errors) : NULL;
    call->action = !known ? &no_site : json_equal(next, overrides) ? &no_change : &alteration;
    return next;
}

static json_t *erase(struct call *call, json_t *overrides, struct config_errors *errors)
{
    bool known = exists(call, overrides);
    call->action = known ? &deletion : &no_site;
    return known ? overrides_delete(overrides, call->name, is_in_file(call), errors) : NULL;
}

static json_t *forget(struct call *call, json_t *overrides, struct config_errors *errors)
{
    struct override old;
    if (!overrides_find(overrides, call->name, &old)) {
        call->action = &no_overrides;
        return NULL;
    }
    if (is_in_file(call))
        call->action = old.kind == OVERRIDE_DELETED ? &forgetting_deletion : &forgetting;
    else
        call->action = old.kind == OVERRIDE_CREATED ? &forgetting_creation : &forgetting;
    return overrides_forget(overrides, call->name, errors);
}

/* The answer waits until every site is within its share of RAM, so that it has the new figures. */
static void run_action(struct call *call)
{
    const struct change_action *action = call->action;
    if (action->verb) {
        log_line("admin: %s %s", action->verb, call->name);
        call_after_resize(call, action->finish);
    } else {
        action->finish(call);
    }
}

static bool is_refused(const struct call *call)
{
    return !call->action->verb;
}

/* Why a move of the site could not go on after the change, or NULL. */
static const char *why_move_must_end(const struct call *call, json_t *state, json_t *next)
{
    if (!exists(call, next))
        return "the site was deleted";
    json_t *before = nodes_of(call, state);
    json_t *after = nodes_of(call, next);
    return before != after && !json_equal(before, after) ? "the site's nodes were changed" : NULL;
}

static enum edit_result change_state(struct edit *edit, json_t *state)
{
    struct call *call = CONTAINER_OF(edit, struct call, edit);
    json_t *next = call->change(call, state, edit->errors);
    const struct cluster *cluster = call->admin->node.cluster;
    const char *reason = next ? why_move_must_end(call, state, next) : NULL;
    if (reason && !move_end_push_for_change(cluster, state, call->name, reason, edit->errors))
        call->action = &moving;
    state_take_overrides(state, next, edit->errors);
    if (!is_refused(call) && !errors_any(edit->errors))
        drained_note_change(cluster, state, call->name, edit->errors);
    return is_refused(call) ? EDIT_REFUSED : EDIT_DONE;
}

/* A node that misses both a deletion and a new site of the same name sees only a change, and would
 * serve the old site's content for the new. */
static void purge_if_gone(const struct call *call)
{
    if (call->unreached && !config_find_site(admin_config(call->admin), span_of(call->name)))
        purge_bus_publish(&call->admin->node.proxy->purge_bus, call->name, NULL,
                          &(struct purge){.kind = PURGE_ALL});
}

static void on_edited(struct edit *edit, enum edit_result result)
{
    struct call *call = CONTAINER_OF(edit, struct call, edit);
    call->unreached = edit->unreached;
    if (result == EDIT_DONE)
        purge_if_gone(call);
    if (result == EDIT_INVALID)
        call_refuse_errors(call, 422, edit->errors);
    else if (result == EDIT_UNAVAILABLE)
        call_refuse(call, 503, NULL, "%s", edit->problem);
    else
        run_action(call);
}

static void change(struct call *call, site_change *make)
{
    struct node_parts *node = &call->admin->node;
    if (node->cluster) {
        call->site = NULL;
        call->change = make;
        call->edit = (struct edit){.change = change_state, .done = on_edited};
        edit_start(node->cluster, &call->edit);
        return;
    }
    struct config_errors errors = {0};
    json_t *overrides = make(call, node->config_manager->overrides, &errors);
    enum change_result result = config_manager_change(node->config_manager, overrides, &errors);
    if (result == CHANGE_DONE || is_refused(call))
        run_action(call);
    else
        refuse_change(call, result, &errors);
    errors_free(&errors);
}

void put_site(struct call *call)
{
    change(call, put);
}

void patch_site(struct call *call)
{
    change(call, patch);
}

void delete_site(struct call *call)
{
    change(call, erase);
}

void delete_overrides(struct call *call)
{
    change(call, forget);
}
