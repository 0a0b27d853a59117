#include "site/nodes.h"

#include "base/json.h"
#include "base/spelling.h"

const struct node_settings *config_find_node(const struct config *config, struct span name)
{
    for (size_t i = 0; i < config->cluster.node_count; i++) {
        if (span_equal_nocase(span_of(config->cluster.nodes[i].name), name))
            return &config->cluster.nodes[i];
    }
    return NULL;
}

node_set config_all_nodes(const struct config *config)
{
    return UINT64_MAX >> (MOST_NODES - MAX(config->cluster.node_count, 1));
}

/* Empty if there is no such node. */
static node_set named(const struct config *config, const char *name)
{
    if (config->cluster.node_count == 0)
        return span_equal_nocase(span_of(name), span_of(config->server.node)) ? node_bit(0) : 0;
    const struct node_settings *node = config_find_node(config, span_of(name));
    return node ? node_bit(node->index) : 0;
}

node_set nodes_from_json(const struct config *config, json_t *names)
{
    node_set nodes = 0;
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        nodes |= name ? named(config, name) : 0;
    }
    return nodes;
}

static const char *name_of(const struct config *config, size_t node)
{
    return config->cluster.node_count > 0 ? config->cluster.nodes[node].name : config->server.node;
}

json_t *nodes_to_json(const struct config *config, node_set nodes)
{
    json_t *names = json_array();
    while (nodes)
        json_push(&names, json_string(name_of(config, node_set_take(&nodes))));
    return names;
}

void nodes_append(const struct config *config, node_set nodes, struct buffer *out)
{
    for (const char *separator = ""; nodes; separator = ", ")
        buffer_printf(out, "%s%s", separator, name_of(config, node_set_take(&nodes)));
}

static void refuse_name(const struct config *config, const char *name,
                        struct source_location source, struct config_errors *errors)
{
    struct spelling spelling = {.typed = span_of(name)};
    for (size_t i = 0; i < config->cluster.node_count; i++)
        spelling_offer(&spelling, config->cluster.nodes[i].name);
    errors_add(errors, source, "nodes", "the node %s has no [node NAME] section%s",
               errors_quote(errors, spelling.typed), errors_suggest(errors, spelling.nearest));
}

static node_set read_setting(const struct site *site, const struct config *config,
                             struct source_location source, struct config_errors *errors)
{
    node_set nodes = 0;
    for (size_t i = 0; i < site->nodes.count; i++) {
        const char *name = site->nodes.items[i];
        node_set node = named(config, name);
        if (!node)
            refuse_name(config, name, source, errors);
        else if (nodes & node)
            errors_add(errors, source, "nodes", "%s is listed twice",
                       errors_quote(errors, span_of(name)));
        nodes |= node;
    }
    return site->nodes.count > 0 ? nodes : config_all_nodes(config);
}

void site_place(struct site *site, const struct config *config, struct source_location source,
                json_t *overrides, struct config_errors *errors)
{
    json_t *move = json_object_get(json_object_get(overrides, "moves"), site->name);
    struct placement *placement = &site->placement;
    *placement = (struct placement){.serving = read_setting(site, config, source, errors),
                                    .copying = move != NULL};
    node_set from = nodes_from_json(config, json_object_get(move, "from"));
    node_set to = nodes_from_json(config, json_object_get(move, "to"));
    if (!from || !to)
        return;
    bool switched = strcmp(json_text_in(move, "phase"), "switched") == 0;
    placement->serving = switched ? to : from;
    placement->targets = to & ~from;
    placement->sources = switched ? from : 0;
    placement->departing = from & ~to;
}
