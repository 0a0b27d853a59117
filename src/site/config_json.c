#include "site/config_json.h"

#include "base/json.h"
#include "site/settings.h"

struct heading {
    enum scope scope;
    const char *kind;
    const char *name;
    const char *pattern;
};

/* Where a value came from, or NULL for a setting that a path section inherits from its site. */
static const char *find_source(const struct layers *layers, const struct heading *heading,
                               const char *key)
{
    const struct entry *entry =
        layers_find(layers, heading->kind, heading->name, heading->pattern, key);
    if (entry)
        return entry_is_override(entry) ? "override" : "file";
    if (heading->scope == SCOPE_PATH)
        return NULL;
    if (heading->scope == SCOPE_SITE && layers_find(layers, "defaults", "", "", key))
        return "defaults";
    return "built-in";
}

static void describe_family(const struct layers *layers, const struct heading *heading,
                            const struct setting *setting, const void *owner, json_t **values,
                            json_t **sources)
{
    struct buffer lines = {0};
    struct buffer key = {0};
    setting_format(setting, owner, &lines);
    struct span rest = lines.failed ? SPAN("") : buffer_span(&lines);
    for (struct field field; field_next(&rest, &field);) {
        buffer_clear(&key);
        buffer_printf(&key, "%.*s.%.*s", (int)strcspn(setting->name, "."), setting->name,
                      SPAN_ARGS(field.name));
        const char *source = buffer_string(&key) ? find_source(layers, heading, key.data) : NULL;
        if (!source)
            continue;
        struct span text = setting_is_secret(setting) ? SPAN(VALUE_MASK) : field.value;
        json_put(values, key.data, json_stringn(text.data, text.length));
        json_put(sources, key.data, json_string(source));
    }
    buffer_free(&lines);
    buffer_free(&key);
}

static json_t *describe_section(const struct layers *layers, struct heading heading,
                                const void *owner)
{
    json_t *values = json_object();
    json_t *sources = json_object();
    for (const struct setting *setting = settings; setting < settings + setting_count; setting++) {
        if (!(setting->scopes & heading.scope))
            continue;
        if (setting_is_family(setting)) {
            describe_family(layers, &heading, setting, owner, &values, &sources);
            continue;
        }
        const char *source = find_source(layers, &heading, setting->name);
        if (!source)
            continue;
        struct buffer text = {0};
        setting_format(setting, owner, &text);
        json_put(&values, setting->name, json_take_text(&text));
        json_put(&sources, setting->name, json_string(source));
    }
    return json_pack("{s:o, s:o}", "settings", values, "sources", sources);
}

json_t *site_to_json(const struct layers *layers, const struct site *site)
{
    json_t *paths = json_object();
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        struct site here = *site;
        here.policy = rule->policy;
        struct heading heading = {SCOPE_PATH, "site", site->name, rule->pattern.data};
        json_put(&paths, heading.pattern, describe_section(layers, heading, &here));
    }
    json_t *description = json_pack("{s:s}", "name", site->name);
    json_merge(
        &description,
        describe_section(layers, (struct heading){SCOPE_SITE, "site", site->name, ""}, site));
    json_put(&description, "paths", paths);
    return description;
}

json_t *config_to_json(const struct layers *layers, const struct config *config)
{
    json_t *description = json_object();
    for (size_t i = 0; i < config_grammar.kind_count; i++) {
        struct heading heading = {config_grammar.kinds[i].scope, config_grammar.kinds[i].word, "",
                                  ""};
        if (heading.scope & SCOPES_OF_CONFIG)
            json_put(&description, heading.kind, describe_section(layers, heading, config));
    }
    json_t *nodes = json_array();
    for (size_t i = 0; i < config->cluster.node_count; i++) {
        const struct node_settings *node = &config->cluster.nodes[i];
        json_t *item = json_pack("{s:s}", "name", node->name);
        json_merge(&item, describe_section(
                              layers, (struct heading){SCOPE_NODE, "node", node->name, ""}, node));
        json_push(&nodes, item);
    }
    json_put(&description, "nodes", nodes);
    return description;
}
