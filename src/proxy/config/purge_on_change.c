#include "proxy/config/purge_on_change.h"

#include <errno.h>

#include "base/log.h"
#include "rules/provenance.h"
#include "site/host_map.h"

/* After its first line, the file has each site's name on a line, its provenance and a form feed. */
#define FILE_NAME "provenance"
#define FIRST_LINE SPAN("larder provenance 1\n")

static void describe(struct buffer *out, const struct config *config)
{
    buffer_append(out, FIRST_LINE);
    for (const struct site *site = config->sites; site < config->sites + config->site_count;
         site++) {
        buffer_printf(out, "%s\n", site->name);
        provenance_append_site(out, &site->origin.servers, site->origin.host, &site->policy);
        for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next)
            provenance_append_path(out, rule->pattern, &rule->policy);
        buffer_append_char(out, '\f');
    }
}

struct review {
    const struct generation *generation;
    struct purge_bus *purge_bus;
    struct span site;
    bool purged;
    struct buffer last_line; /* that was logged */
};

static void purge(void *context, const struct outdated_content *outdated_content)
{
    struct review *review = context;
    struct tenant *tenant = name_table_find(&review->generation->tenants_by_name, review->site);
    /* First, for a fetch that an earlier request has yet to begin. */
    tenant->oldest_storable_generation = review->generation->number;
    struct purge order = {
        .kind = PURGE_PREFIX,
        .text = outdated_content->prefix.length > 0 ? outdated_content->prefix : SPAN("/"),
        .unless_vary = outdated_content->unless_vary,
    };
    /* The two ends of a move do not change at the same moment, and content passes between them. */
    const struct site *site = config_find_site(review->generation->config, review->site);
    review->purged |= site->placement.copying
                          ? purge_bus_publish(review->purge_bus, site->name, tenant->cache, &order)
                          : site_cache_purge(tenant->cache, &order);
    struct buffer line = {0};
    buffer_printf(&line, "site %s: purged ", site->name);
    buffer_append_escaped(&line, order.text);
    buffer_printf(&line, "*, since %.*s has changed", SPAN_ARGS(outdated_content->setting));
    if (!span_equal(buffer_span(&line), buffer_span(&review->last_line)))
        log_line("%.*s", SPAN_ARGS(buffer_span(&line)));
    buffer_free(&review->last_line);
    review->last_line = line;
}

/* Returns whether anything was purged. */
static bool compare(const struct generation *next, struct purge_bus *purge_bus, struct span before,
                    struct span after)
{
    struct memory_pool scratch = {0};
    struct name_table earlier = {0};
    while (before.length > 0) {
        struct span *text = memory_pool_allocate(&scratch, 1, sizeof *text);
        if (!text)
            break;
        *text = span_cut(&before, '\f');
        name_table_add(&earlier, &scratch, span_cut(text, '\n'), text);
    }
    struct review review = {.generation = next, .purge_bus = purge_bus};
    while (after.length > 0) {
        struct span text = span_cut(&after, '\f');
        review.site = span_cut(&text, '\n');
        const struct span *was = name_table_find(&earlier, review.site);
        if (was)
            provenance_compare(*was, text, purge, &review);
    }
    buffer_free(&review.last_line);
    memory_pool_free(&scratch);
    return review.purged;
}

static void load(struct state_dir *state_dir, struct buffer *out)
{
    int error = state_dir_load(state_dir_path(state_dir), FILE_NAME, out);
    struct span text = buffer_span(out);
    if (error != ENOENT && (error != 0 || !span_skip(&text, FIRST_LINE)))
        log_line("cannot read %s/" FILE_NAME ": %s; purge any site whose settings have changed "
                 "since the last run",
                 state_dir_path(state_dir), error ? strerror(error) : "its format is unknown");
}

static void complain(int error)
{
    log_line("cannot record the settings that content is stored under: %s; a change to them may "
             "need a purge",
             strerror(error));
}

void outdated_record(const struct config *config, struct state_dir *state_dir)
{
    struct buffer text = {0};
    describe(&text, config);
    int error = text.failed ? ENOMEM : state_dir_save(state_dir, FILE_NAME, buffer_span(&text));
    if (error != 0)
        complain(error);
    buffer_free(&text);
}

void outdated_purge(const struct generation *next, const struct generation *previous,
                    struct purge_bus *purge_bus, struct state_dir *state_dir)
{
    bool persists = store_disk(purge_bus->store) != NULL;
    struct buffer before = {0};
    struct buffer after = {0};
    if (previous)
        describe(&before, previous->config);
    else if (persists)
        load(state_dir, &before);
    describe(&after, next->config);

    struct span was = buffer_span(&before);
    struct span is = buffer_span(&after);
    int error = before.failed || after.failed ? ENOMEM : 0;
    if (error == 0 && !span_equal(was, is)) {
        if (span_skip(&was, FIRST_LINE) &&
            compare(next, purge_bus, was, span_after(is, FIRST_LINE.length)))
            store_sync_purges(purge_bus->store);
        error = persists ? state_dir_save(state_dir, FILE_NAME, is) : 0;
    }
    if (error != 0)
        complain(error);
    buffer_free(&before);
    buffer_free(&after);
}
