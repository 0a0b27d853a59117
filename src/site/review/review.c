#include "site/review/review.h"

#include "base/json.h"
#include "base/log.h"
#include "site/ini/section.h"
#include "site/review/checks.h"

/* What the checks share. */

struct sections sections_of_site(const struct reviewer *reviewer, const struct site *site,
                                 const char *pattern)
{
    const struct layers *layers = reviewer->layers;
    return (struct sections){{layers_section(layers, "site", site->name, pattern),
                              pattern[0] ? layers_section(layers, "site", site->name, "") : NULL,
                              layers_section(layers, "defaults", "", "")}};
}

const struct entry *sections_find(const struct sections *sections, const char *key)
{
    const struct entry *entry = NULL;
    for (size_t i = 0; !entry && i < COUNT_OF(sections->items); i++)
        entry = section_find_entry(sections->items[i], key);
    return entry;
}

void reviewer_add(struct reviewer *reviewer, struct config_errors *list,
                  struct source_location source, const char *key, const char *format, ...)
{
    size_t index = list->count;
    va_list arguments;
    va_start(arguments, format);
    errors_vadd(list, source, key ? memory_pool_copy(&list->pool, span_of(key)) : NULL, format,
                arguments);
    va_end(arguments);
    if (list->count == index)
        return;
    if (reviewer->site)
        list->items[index].site = memory_pool_copy(&list->pool, span_of(reviewer->site));
    layers_trace(reviewer->layers, &list->items[index], list);
}

void reviewer_warn_if(struct reviewer *reviewer, const struct entry *entry, const char *problem)
{
    if (problem)
        reviewer_warn(reviewer, entry->source, entry->key, "%s", problem);
}

bool reviewer_is_first(struct reviewer *reviewer, const void *a, const void *b)
{
    const void *pair[] = {a, b};
    if (name_table_find(&reviewer->seen, BYTES_OF(pair)))
        return false;
    struct memory_pool *pool = &reviewer->scratch.pool;
    char *kept = memory_pool_copy(pool, BYTES_OF(pair));
    if (kept)
        name_table_add(&reviewer->seen, pool, (struct span){kept, sizeof pair}, kept);
    return true;
}

bool matches_one_of(struct span text, const char *globs)
{
    for (struct span rest = span_of(globs); rest.data;) {
        if (span_matches_glob(text, span_cut(&rest, '|')))
            return true;
    }
    return false;
}

/* Reviewing. */

static void check_values(struct reviewer *reviewer, const struct section *section)
{
    unsigned scope = section_find_kind(&config_grammar, section, &reviewer->scratch);
    reviewer->site = scope == SCOPE_SITE ? section->name : NULL;
    for (const struct entry *entry = section->entries; entry; entry = entry->next)
        check_value(reviewer, setting_find(span_of(entry->key), scope), entry);
}

static void check_site(struct reviewer *reviewer, const struct site *site)
{
    reviewer->site = site->name;
    check_hosts(reviewer, site);
    check_path_patterns(reviewer, site);
    check_personal_pages(reviewer, site);
    check_redirect(reviewer, site);
    check_site_certificates(reviewer, site);
}

void review_config(struct review *review, const struct document *file, json_t *overrides,
                   const struct layers *layers, const struct config *config)
{
    struct reviewer reviewer = {.review = review, .layers = layers, .config = config};
    if (config->site_count == 0 && !config->admin.enabled)
        reviewer_warn(&reviewer, (struct source_location){file->path, 0}, NULL,
                      "there is no site, and no [admin] section through which to add one, so every "
                      "request gets 421");
    check_node_certificates(&reviewer);
    for (const struct section *each = layers->document.sections; each; each = each->next)
        check_values(&reviewer, each);
    for (size_t i = 0; i < config->site_count; i++)
        check_site(&reviewer, &config->sites[i]);
    check_effects(&reviewer);
    check_overrides(&reviewer, file, overrides);
    review->warnings.pool.failed |= reviewer.scratch.pool.failed || review->notes.pool.failed;
    errors_free(&reviewer.scratch);
    errors_sort(&review->warnings);
    errors_sort(&review->notes);
}

void review_free(struct review *review)
{
    errors_free(&review->warnings);
    errors_free(&review->notes);
}

/* Reporting. */

static const char *line_of(const struct config_error *error, struct config_errors *scratch)
{
    struct buffer line = {0};
    config_error_append(error, &line);
    return errors_phrase(scratch, &line);
}

static void log_new(const char *title, const struct config_errors *list,
                    const struct config_errors *earlier)
{
    struct config_errors scratch = {0};
    struct name_table known = {0};
    for (size_t i = 0; i < earlier->count; i++)
        name_table_add(&known, &scratch.pool, span_of(line_of(&earlier->items[i], &scratch)),
                       &known);
    for (size_t i = 0; i < list->count; i++) {
        const char *line = line_of(&list->items[i], &scratch);
        if (!name_table_find(&known, span_of(line)))
            log_line("%s: %s", title, line);
    }
    if (list->pool.failed || scratch.pool.failed)
        log_line("out of memory, so a %s on the configuration may be missing", title);
    errors_free(&scratch);
}

void review_log(const struct review *review, const struct review *earlier)
{
    static const struct review none;
    earlier = earlier ? earlier : &none;
    log_new("warning", &review->warnings, &earlier->warnings);
    log_new("note", &review->notes, &earlier->notes);
}

static json_t *describe_list(const struct config_errors *list, const char *site)
{
    json_t *lines = json_array();
    for (size_t i = 0; i < list->count; i++) {
        const struct config_error *error = &list->items[i];
        if (site && !(error->site && span_equal_nocase(span_of(error->site), span_of(site))))
            continue;
        struct buffer line = {0};
        config_error_append(error, &line);
        json_push(&lines, json_take_text(&line));
    }
    return lines;
}

json_t *review_describe(const struct review *review, const char *site)
{
    return json_pack("{s:o, s:o}", "warnings", describe_list(&review->warnings, site), "notes",
                     describe_list(&review->notes, site));
}
