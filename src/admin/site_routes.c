/* The routes that show and change sites. */
#include "admin/context.h"
#include "admin/health.h"
#include "admin/routes.h"
#include "admin/statistics.h"
#include "base/log.h"
#include "site/describe.h"
#include "site/spelling.h"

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
    json_put(&description, "nodes", json_pack("[s]", admin->node.proxy->node));
    json_put(&description, "stats", statistics_describe(&statistics));
    health_describe(&description, &admin->node.proxy->generation->upstreams[site->index]);
    return description;
}

void get_sites(struct call *call)
{
    const struct config *config = admin_config(call->admin);
    json_t *sites = json_array();
    for (size_t i = 0; i < config->site_count; i++)
        json_push(&sites, describe(call->admin, &config->sites[i]));
    call_answer(call, 200, json_pack("{s:o}", "sites", sites));
}

void get_site(struct call *call)
{
    call_answer(call, 200, describe(call->admin, call->site));
}

void get_overrides(struct call *call)
{
    call_answer(call, 200, overrides_masked(call->admin->node.control->overrides));
}

/* Changing. */

static void answer_with_site(struct call *call, int status)
{
    const struct site *site = config_find_site(admin_config(call->admin), span_of(call->name));
    if (site)
        call_answer(call, status, describe(call->admin, site));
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
    call_answer(call, 200, json_pack("{s:s, s:b}", "name", call->name, "deleted", true));
}

/* Takes over the result of an edit and its faults. The answer waits until the shares of RAM have
 * followed the change, so that the figures in it are the new ones. */
static void change(struct call *call, json_t *overrides, struct faults *faults, const char *deed,
                   void (*finish)(struct call *call))
{
    enum control_result result = control_change(call->admin->node.control, overrides, faults);
    if (result == CONTROL_DONE) {
        log_line("admin: %s %s", deed, call->name);
        call_after_settling(call, finish);
    } else {
        refuse_change(call, result, faults);
    }
    faults_free(faults);
}

void put_site(struct call *call)
{
    const struct control *control = call->admin->node.control;
    struct faults faults = {0};
    json_t *overrides = overrides_put(control->overrides, call->name, call->body,
                                      document_has_site(&control->file, call->name), &faults);
    if (call->site)
        change(call, overrides, &faults, "replaced the overrides of site", finish_change);
    else
        change(call, overrides, &faults, "created site", finish_creation);
}

void patch_site(struct call *call)
{
    json_t *overrides = call->admin->node.control->overrides;
    struct override old;
    overrides_find(overrides, call->name, &old);
    /* A site that was created here and then set aside comes back with the change. */
    if (!call->site && old.kind != OVERRIDE_CREATED) {
        refuse_unknown_site(call);
        return;
    }
    struct faults faults = {0};
    change(call, overrides_patch(overrides, call->name, call->body, &faults), &faults,
           "changed site", finish_change);
}

void delete_site(struct call *call)
{
    const struct control *control = call->admin->node.control;
    struct faults faults = {0};
    json_t *overrides = overrides_delete(control->overrides, call->name,
                                         document_has_site(&control->file, call->name), &faults);
    change(call, overrides, &faults, "deleted site", finish_deletion);
}

void delete_overrides(struct call *call)
{
    json_t *overrides = call->admin->node.control->overrides;
    struct override old;
    if (!overrides_find(overrides, call->name, &old)) {
        call_refuse(call, 404, NULL, "there are no overrides for \"%s\"", call->name);
        return;
    }
    struct faults faults = {0};
    change(call, overrides_forget(overrides, call->name, &faults), &faults,
           "dropped the overrides of site", get_overrides);
}
