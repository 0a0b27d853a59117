/* The routes that show and change sites. */
#include "admin/context.h"
#include "admin/health.h"
#include "admin/routes.h"
#include "admin/statistics.h"
#include "base/log.h"
#include "base/spelling.h"
#include "cluster/handover/drained.h"
#include "site/describe.h"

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

static json_t *describe(const struct admin *admin, const struct site *site)
{
    struct statistics statistics = {0};
    statistics_add_site(&statistics, admin_tenant(admin, site));
    json_t *description = describe_site(&admin->node.control->layers, site);
    json_put(&description, "nodes", nodes_to_json(admin_config(admin), site->placement.serving));
    json_put(&description, "stats", statistics_describe(&statistics));
    health_describe(&description, &admin->node.proxy->generation->upstreams[site->index]);
    return description;
}

static json_t *nothing_else(const struct admin *admin UNUSED)
{
    return json_object();
}

void get_sites(struct call *call)
{
    listing_answer(call, nothing_else, describe);
}

void get_site(struct call *call)
{
    call_answer(call, 200, describe(call->admin, call->site));
}

static json_t *describe_overrides(const struct admin *admin)
{
    json_t *sites = json_object_get(admin->node.control->overrides, "sites");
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

/* How a change ends. */
struct deed {
    const char *verb;    /* for the log; NULL for a refusal */
    const char *outcome; /* for the answer */
    void (*finish)(struct call *call);
};

static void answer_change(struct call *call, int status, json_t *answer)
{
    json_put(&answer, "outcome", json_string(call->deed->outcome));
    json_merge(&answer, review_describe(&call->admin->node.control->review, call->name));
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

/* Changes. In a cluster one may be worked out several times, and from a later table than the one in
 * force, so each decides from the overrides that it is given. */

/* Returns the new overrides, or NULL after adding faults or choosing a refusal. */
typedef json_t *site_change(struct call *call, json_t *overrides, struct faults *faults);

static void refuse_without_overrides(struct call *call)
{
    call_refuse(call, 404, NULL, "there are no overrides for \"%s\"", call->name);
}

static void refuse_while_moving(struct call *call)
{
    call_refuse(call, 409, NULL, "the site %s is being moved; wait for that job, or cancel it",
                call->name);
}

static const struct deed replacement = {"replaced the overrides of site", "replaced",
                                        finish_change};
static const struct deed creation = {"created site", "created", finish_creation};
static const struct deed alteration = {"changed site", "changed", finish_change};
static const struct deed no_change = {"found nothing to change in site", "unchanged",
                                      finish_change};
static const struct deed deletion = {"deleted site", "deleted", finish_deletion};
static const struct deed forgetting = {"dropped the overrides of site", "dropped",
                                       finish_forgetting};
static const struct deed forgetting_creation = {"deleted site", "deleted", finish_forgetting};
static const struct deed forgetting_deletion = {"undid the deletion of site", "restored",
                                                finish_forgetting};
static const struct deed no_site = {.finish = refuse_unknown_site};
static const struct deed no_overrides = {.finish = refuse_without_overrides};
static const struct deed moving = {.finish = refuse_while_moving};

static bool is_in_file(const struct call *call)
{
    return document_has_site(&call->admin->node.control->file, call->name);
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
static json_t *put(struct call *call, json_t *overrides, struct faults *faults)
{
    call->deed = exists(call, overrides) ? &replacement : &creation;
    json_t *changes = json_pack("{s:O*}", "nodes", nodes_of(call, overrides));
    json_merge(&changes, json_incref(call->body));
    faults->pool.failed |= !changes;
    json_t *next = overrides_put(overrides, call->name, changes, is_in_file(call), faults);
    json_decref(changes);
    if (json_equal(next, overrides))
        call->deed = &no_change;
    return next;
}

static json_t *patch(struct call *call, json_t *overrides, struct faults *faults)
{
    struct override old;
    overrides_find(overrides, call->name, &old);
    /* A site that was created here and then set aside comes back with the change. */
    bool known = exists(call, overrides) || old.kind == OVERRIDE_CREATED;
    json_t *next = known ? overrides_patch(overrides, call->name, call->body, faults) : NULL;
    call->deed = !known ? &no_site : json_equal(next, overrides) ? &no_change : &alteration;
    return next;
}

static json_t *erase(struct call *call, json_t *overrides, struct faults *faults)
{
    bool known = exists(call, overrides);
    call->deed = known ? &deletion : &no_site;
    return known ? overrides_delete(overrides, call->name, is_in_file(call), faults) : NULL;
}

static json_t *forget(struct call *call, json_t *overrides, struct faults *faults)
{
    struct override old;
    if (!overrides_find(overrides, call->name, &old)) {
        call->deed = &no_overrides;
        return NULL;
    }
    if (is_in_file(call))
        call->deed = old.kind == OVERRIDE_DELETED ? &forgetting_deletion : &forgetting;
    else
        call->deed = old.kind == OVERRIDE_CREATED ? &forgetting_creation : &forgetting;
    return overrides_forget(overrides, call->name, faults);
}

/* The answer waits until the shares of RAM have followed the change, so that the figures in it are
 * the new ones. */
static void conclude(struct call *call)
{
    const struct deed *deed = call->deed;
    if (deed->verb) {
        log_line("admin: %s %s", deed->verb, call->name);
        call_after_settling(call, deed->finish);
    } else {
        deed->finish(call);
    }
}

static bool is_refused(const struct call *call)
{
    return !call->deed->verb;
}

/* Why a copy of the site between nodes could not go on after the change, or NULL. */
static const char *upset_to_copying(const struct call *call, json_t *table, json_t *next)
{
    if (!exists(call, next))
        return "the site was deleted";
    json_t *before = nodes_of(call, table);
    json_t *after = nodes_of(call, next);
    return before != after && !json_equal(before, after) ? "the site's nodes were changed" : NULL;
}

static enum edit_result change_table(struct edit *edit, json_t *table)
{
    struct call *call = CONTAINER_OF(edit, struct call, edit);
    json_t *next = call->change(call, table, edit->faults);
    const struct cluster *cluster = call->admin->node.cluster;
    const char *upset = next ? upset_to_copying(call, table, next) : NULL;
    if (upset && !handover_make_way(cluster, table, call->name, upset, edit->faults))
        call->deed = &moving;
    table_take_overrides(table, next, edit->faults);
    if (!is_refused(call) && !faults_any(edit->faults))
        drained_note_change(cluster, table, call->name, edit->faults);
    return is_refused(call) ? EDIT_REFUSED : EDIT_DONE;
}

/* A node that misses both a deletion and a new site of the same name sees only a change, and would
 * serve the old site's content for the new. */
static void purge_if_gone(const struct call *call)
{
    if (call->unreached && !config_find_site(admin_config(call->admin), span_of(call->name)))
        herald_purge(&call->admin->node.proxy->herald, call->name, NULL,
                     &(struct purge){.kind = PURGE_ALL});
}

static void on_edited(struct edit *edit, enum edit_result result)
{
    struct call *call = CONTAINER_OF(edit, struct call, edit);
    call->unreached = edit->unreached;
    if (result == EDIT_DONE)
        purge_if_gone(call);
    if (result == EDIT_INVALID)
        call_refuse_faults(call, 422, edit->faults);
    else if (result == EDIT_UNAVAILABLE)
        call_refuse(call, 503, NULL, "%s", edit->problem);
    else
        conclude(call);
}

static void change(struct call *call, site_change *make)
{
    struct node *node = &call->admin->node;
    if (node->cluster) {
        call->site = NULL;
        call->change = make;
        call->edit = (struct edit){.change = change_table, .done = on_edited};
        edit_start(node->cluster, &call->edit);
        return;
    }
    struct faults faults = {0};
    json_t *overrides = make(call, node->control->overrides, &faults);
    enum control_result result = control_change(node->control, overrides, &faults);
    if (result == CONTROL_DONE || is_refused(call))
        conclude(call);
    else
        refuse_change(call, result, &faults);
    faults_free(&faults);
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
