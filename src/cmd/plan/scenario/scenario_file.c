#include "cmd/plan/scenario/scenario_file.h"

#include <math.h>

#include "base/name_table.h"
#include "base/spelling.h"
#include "cmd/plan/scenario/scenario_settings.h"
#include "site/ini/reader.h"

#define LONE_NODE_NAME "larder"

struct reader {
    struct scenario_file *file;
    struct config_errors errors;
    struct document document;
    struct section_context context;
    struct source_location whole_file;

    unsigned *scopes; /* of the document's sections, in order */
    struct name_table headings;

    struct document overrides; /* a section for each */
    bool overrides_valid;
    bool defaults_valid;
    struct cluster_section cluster;
    struct model_node cache;
    struct site_section defaults;

    struct model_node *nodes;
    struct model_site *sites;
    struct source_location *node_sources;
    struct source_location *site_sources;
};

static unsigned read_heading(struct reader *reader, const struct section *section)
{
    struct config_errors *errors = &reader->errors;
    unsigned scope = section_find_kind(&scenario_grammar, section, errors);
    struct span name = span_of(section->name);
    bool named = scope & (IN_NODE | IN_SITE);
    if (scope && !named && name.length > 0)
        errors_add(errors, section->source, NULL, "this section takes no name, but %s follows it",
                   errors_quote(errors, name));
    else if (named && name.length == 0)
        errors_add(errors, section->source, NULL, "this section needs a name, as in [%s]",
                   scope == IN_NODE ? "node a" : "site shop");
    else if (named && (!value_has_only(name, "._-") || section->pattern[0] != '\0'))
        errors_add(errors, section->source, NULL,
                   "a name can have only letters, digits, \".\", \"_\" and \"-\"");

    struct buffer key = {0};
    buffer_printf(&key, "%u ", scope);
    buffer_append_lower(&key, name);
    const char *kept = memory_pool_take(&reader->file->pool, &key);
    const struct section *first =
        kept && scope
            ? name_table_add(&reader->headings, &reader->file->pool, span_of(kept), (void *)section)
            : NULL;
    if (first)
        errors_add(errors, section->source, NULL, "repeated section; it already begins on line %u",
                   first->source.line);
    return scope;
}

/* Each is tried on a scratch section here, so that its errors are reported once. */
static void read_overrides(struct reader *reader, const struct string_list *overrides)
{
    struct source_location source = {"--set", 0};
    for (size_t i = 0; i < overrides->count; i++) {
        struct span value = span_of(overrides->items[i]);
        struct span key = span_trim(span_cut(&value, '='));
        if (!value.data) {
            errors_add(&reader->errors, source, NULL, "%s is not KEY=VALUE",
                       errors_quote(&reader->errors, key));
            continue;
        }
        struct section *section =
            document_add_section(&reader->overrides, SPAN(""), SPAN(""), SPAN(""), source);
        document_add_entry(&reader->overrides, section, key, span_trim(value), source);
        union {
            struct cluster_section cluster;
            struct model_node node;
            struct site_section site;
        } scratch = {0};
        if (section)
            section_apply(&reader->context, section, ANY_SCOPE, &scratch);
    }
    reader->overrides_valid = !errors_any(&reader->errors) && !reader->overrides.pool.failed;
}

static void apply_overrides(struct reader *reader, unsigned scope, void *owner)
{
    for (const struct section *section = reader->overrides.sections;
         section && reader->overrides_valid; section = section->next) {
        const struct entry *entry = section->entries;
        const struct setting *setting =
            grammar_find_setting(&scenario_grammar, span_of(entry->key), ANY_SCOPE);
        if (setting->scopes & scope)
            section_set(&reader->context, setting, entry->value, entry->source, owner);
    }
}

static void add_node(struct reader *reader, const struct section *section)
{
    size_t index = reader->file->scenario.node_count;
    struct source_location source = section ? section->source : reader->whole_file;
    if (index == MODEL_NODE_LIMIT) {
        errors_add(&reader->errors, source, NULL, "there can be at most %d nodes",
                   MODEL_NODE_LIMIT);
        return;
    }
    struct model_node *node = &reader->nodes[index];
    *node = reader->cache;
    node->name =
        memory_pool_copy(&reader->file->pool, span_of(section ? section->name : LONE_NODE_NAME));
    if (section)
        section_apply(&reader->context, section, IN_NODE, node);
    apply_overrides(reader, IN_NODE, node);
    reader->node_sources[index] = source;
    reader->file->scenario.node_count++;
}

static struct node_bitmap find_nodes(struct reader *reader, const struct node_names *nodes)
{
    size_t count = reader->file->scenario.node_count;
    if (!nodes)
        return node_bitmap_all(count);
    struct node_bitmap set = {0};
    for (size_t i = 0; i < nodes->names.count; i++) {
        struct spelling spelling = {.typed = span_of(nodes->names.items[i])};
        size_t node = 0;
        while (node < count &&
               !span_equal_nocase(spelling.typed, span_of(reader->nodes[node].name)))
            node++;
        if (node < count) {
            node_bitmap_add(&set, node);
            continue;
        }
        for (node = 0; node < count; node++)
            spelling_offer(&spelling, reader->nodes[node].name);
        errors_add(&reader->errors, nodes->source, "nodes", "there is no [node] named %s%s",
                   errors_quote(&reader->errors, spelling.typed),
                   errors_suggest(&reader->errors, spelling.nearest));
    }
    return set;
}

static void check_site(struct reader *reader, const struct site_section *read,
                       struct source_location source)
{
    const struct workload *workload = &read->site.workload;
    const struct model_placement *placement = &read->placement;
    struct config_errors *errors = &reader->errors;
    if (isnan(workload->rate))
        errors_add(errors, source, "rate", "is missing; give the site's requests a second");
    if (workload->objects == 0 && workload->curve.count == 0)
        errors_add(errors, source, "objects",
                   "is missing; give the number of cacheable objects, or a hit_curve");
    NODE_BITMAP_FOREACH (node, &placement->nodes) {
        double most = ram_amount_of(placement->ram_max, reader->nodes[node].ram);
        if (most > 0 && ram_amount_of(placement->ram_min, reader->nodes[node].ram) > most) {
            errors_add(errors, source, "ram_min", "is more than ram_max");
            break;
        }
    }
}

/* A `ram` in [defaults] applies only to the static sites, but one in a shared site's own section is
 * an error. */
static void check_share(struct reader *reader, const struct model_placement *placement,
                        const struct given_entries *given)
{
    const struct setting *ram = grammar_find_setting(&scenario_grammar, SPAN("ram"), IN_SITE);
    const struct entry *entry = given->entries[ram - scenario_grammar.settings];
    if (entry && placement->sharing != SHARING_STATIC && ram_amount_of(placement->ram, 1) > 0)
        errors_add(&reader->errors, entry->source, "ram",
                   "needs partition = static; a shared site takes ram_min and ram_max");
}

static void add_site(struct reader *reader, const struct section *section)
{
    struct site_section read = reader->defaults;
    size_t earlier_errors = reader->errors.count;
    struct given_entries given = section_apply(&reader->context, section, IN_SITE, &read);
    check_share(reader, &read.placement, &given);
    apply_overrides(reader, IN_SITE, &read);
    read.placement.nodes = find_nodes(reader, read.nodes);
    /* A setting that was refused is not reported as missing too. */
    if (reader->defaults_valid && reader->errors.count == earlier_errors)
        check_site(reader, &read, section->source);
    read.site.name = memory_pool_copy(&reader->file->pool, span_of(section->name));

    size_t index = reader->file->scenario.site_count++;
    reader->sites[index] = read.site;
    reader->site_sources[index] = section->source;
    reader->file->assignment[index] = read.placement;
}

static void read_sections_in(struct reader *reader, unsigned scopes)
{
    const unsigned *scope = reader->scopes;
    for (const struct section *section = reader->document.sections; section;
         section = section->next, scope++) {
        unsigned wanted = *scope & scopes;
        if (wanted == IN_CLUSTER)
            section_apply(&reader->context, section, wanted, &reader->cluster);
        else if (wanted == IN_CACHE)
            section_apply(&reader->context, section, wanted, &reader->cache);
        else if (wanted == IN_DEFAULTS)
            section_apply(&reader->context, section, wanted, &reader->defaults);
        else if (wanted == IN_NODE)
            add_node(reader, section);
        else if (wanted == IN_SITE)
            add_site(reader, section);
    }
}

static void read_sections(struct reader *reader)
{
    struct scenario_file *file = reader->file;
    unsigned *scope = reader->scopes;
    for (const struct section *section = reader->document.sections; section;
         section = section->next)
        *scope++ = read_heading(reader, section);

    section_set_defaults(&reader->context, IN_CLUSTER, &reader->cluster);
    section_set_defaults(&reader->context, IN_CACHE, &reader->cache);
    section_set_defaults(&reader->context, IN_DEFAULTS, &reader->defaults);
    reader->defaults.site.workload.rate = NAN;
    read_sections_in(reader, IN_CLUSTER | IN_CACHE | IN_DEFAULTS);
    reader->defaults_valid = !errors_any(&reader->errors);
    apply_overrides(reader, IN_CLUSTER, &reader->cluster);
    file->scenario.locations = reader->cluster.locations;
    file->move_cost = reader->cluster.move_cost;

    read_sections_in(reader, IN_NODE);
    if (file->scenario.node_count == 0)
        add_node(reader, NULL);
    if (!file->pool.failed)
        read_sections_in(reader, IN_SITE);
    if (file->scenario.site_count == 0 && !errors_any(&reader->errors))
        errors_add(&reader->errors, reader->whole_file, NULL, "there is no [site NAME] section");
}

static void refuse_shared_exclusive(struct reader *reader, size_t node)
{
    const struct scenario_file *file = reader->file;
    for (size_t site = 0; site < file->scenario.site_count; site++) {
        const struct model_placement *placement = &file->assignment[site];
        if (placement->sharing == SHARING_EXCLUSIVE && node_bitmap_has(&placement->nodes, node))
            errors_add(&reader->errors, reader->site_sources[site], "partition",
                       "is exclusive, but node %s has other sites; static gives a site a fixed "
                       "share beside others",
                       reader->nodes[node].name);
    }
}

static void place(struct reader *reader)
{
    struct scenario_file *file = reader->file;
    file->model = model_create(&file->scenario);
    file->pool.failed = !file->model;
    if (!file->model || model_place(file->model, file->assignment))
        return;
    for (size_t node = 0; node < file->scenario.node_count; node++) {
        enum placement_error error = model_node_error(file->model, node);
        if (error == PLACEMENT_NOT_ALONE)
            refuse_shared_exclusive(reader, node);
        else if (error == PLACEMENT_OVERBOOKED)
            errors_add(&reader->errors, reader->node_sources[node], "ram",
                       "the static shares and ram_min of node %s's sites exceed it, or leave none "
                       "for the others",
                       reader->nodes[node].name);
    }
}

static bool allocate(struct reader *reader)
{
    struct scenario_file *file = reader->file;
    size_t most = reader->document.section_count + 1;
    reader->scopes = memory_pool_allocate(&file->pool, most, sizeof *reader->scopes);
    reader->nodes = memory_pool_allocate(&file->pool, most, sizeof *reader->nodes);
    reader->sites = memory_pool_allocate(&file->pool, most, sizeof *reader->sites);
    reader->node_sources = memory_pool_allocate(&file->pool, most, sizeof(struct source_location));
    reader->site_sources = memory_pool_allocate(&file->pool, most, sizeof(struct source_location));
    file->assignment = memory_pool_allocate(&file->pool, most, sizeof *file->assignment);
    file->scenario = (struct scenario){.sites = reader->sites, .nodes = reader->nodes};
    return !file->pool.failed;
}

bool scenario_file_load(struct scenario_file *file, const char *path,
                        const struct string_list *overrides, struct buffer *error_text)
{
    *file = (struct scenario_file){0};
    struct reader reader = {.file = file, .whole_file = {path, 0}};
    reader.context = (struct section_context){NULL, &file->pool, &reader.errors, &scenario_grammar};
    read_overrides(&reader, overrides);
    ini_read_file(path, &scenario_grammar, &reader.document, &reader.errors);
    if (allocate(&reader))
        read_sections(&reader);
    file->pool.failed |= reader.document.pool.failed || reader.overrides.pool.failed;
    if (!file->pool.failed && !errors_any(&reader.errors))
        place(&reader);
    reader.errors.pool.failed |= file->pool.failed;
    bool loaded = !errors_any(&reader.errors);
    errors_report(&reader.errors, error_text);
    errors_free(&reader.errors);
    document_free(&reader.overrides);
    document_free(&reader.document);
    return loaded;
}

void scenario_file_free(struct scenario_file *file)
{
    model_destroy(file->model);
    memory_pool_free(&file->pool);
}
