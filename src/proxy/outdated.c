#include "proxy/outdated.h"

#include <errno.h>

#include "base/log.h"
#include "rules/provenance.h"
#include "site/routes.h"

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
    struct herald *herald;
    struct span site;
    bool purged;
    struct buffer last_line; /* that was logged */
};

static void purge(void *context, const struct outdating *outdating)
{
    struct review *review = context;
    struct tenant *tenant = name_table_find(&review->generation->tenants_by_name, review->site);
    /* First, for a fetch that an earlier request has yet to begin. */
    tenant->first_generation_stored = review->generation->number;
    struct purge order = {
        .kind = PURGE_PREFIX,
        .text = outdating->prefix.length > 0 ? outdating->prefix : SPAN("/"),
        .unless_vary = outdating->unless_vary,
    };
    /* The two ends of a move do not change at the same moment, and content passes between them. */
    const struct site *site = config_find_site(review->generation->config, review->site);
    review->purged |= site->placement.copying
                          ? herald_purge(review->herald, site->name, tenant->shelf, &order)
                          : shelf_purge(tenant->shelf, &order);
    struct buffer line = {0};
    buffer_printf(&line, "site %s: purged ", site->name);
    buffer_append_escaped(&line, order.text);
    buffer_printf(&line, "*, since %.*s has changed", SPAN_ARGS(outdating->setting));
    if (!span_equal(buffer_span(&line), buffer_span(&review->last_line)))
        log_line("%.*s", SPAN_ARGS(buffer_span(&line)));
    buffer_free(&review->last_line);
    review->last_line = line;
}

/* Returns whether anything was purged. */
static bool compare(const struct generation *next, struct herald *herald, struct span before,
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
    struct review review = {.generation = next, .herald = herald};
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

static void load(struct state *state, struct buffer *out)
{
    int error = state_load(state_folder(state), FILE_NAME, out);
    struct span text = buffer_span(out);
    if (error != ENOENT && (error != 0 || !span_skip(&text, FIRST_LINE)))
        log_line("cannot read %s/" FILE_NAME ": %s; purge any site whose settings have changed "
                 "since the last run",
                 state_folder(state), error ? strerror(error) : "its format is unknown");
}

static void complain(int error)
{
    log_line("cannot record the settings that content is stored under: %s; a change to them may "
             "need a purge",
             strerror(error));
}

void outdated_record(const struct config *config, struct state *state)
{
    struct buffer text = {0};
    describe(&text, config);
    int error = text.failed ? ENOMEM : state_save(state, FILE_NAME, buffer_span(&text));
    if (error != 0)
        complain(error);
    buffer_free(&text);
}

void outdated_purge(const struct generation *next, const struct generation *previous,
                    struct herald *herald, struct state *state)
{
    bool persists = store_disk(herald->store) != NULL;
    struct buffer before = {0};
    struct buffer after = {0};
    if (previous)
        describe(&before, previous->config);
    else if (persists)
        load(state, &before);
    describe(&after, next->config);

    struct span was = buffer_span(&before);
    struct span is = buffer_span(&after);
    int error = before.failed || after.failed ? ENOMEM : 0;
    if (error == 0 && !span_equal(was, is)) {
        if (span_skip(&was, FIRST_LINE) &&
            compare(next, herald, was, span_after(is, FIRST_LINE.length)))
            store_sync_purges(herald->store);
        error = persists ? state_save(state, FILE_NAME, is) : 0;
    }
    if (error != 0)
        complain(error);
    buffer_free(&before);
    buffer_free(&after);
}
