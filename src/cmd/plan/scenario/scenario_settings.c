#include "cmd/plan/scenario/scenario_settings.h"

#include "cmd/plan/cli/quantities.h"

static const struct section_kind kinds[] = {
    {"cluster", IN_CLUSTER, "[cluster]"}, {"cache", IN_CACHE, "[cache]"},
    {"node", IN_NODE, "[node NAME]"},     {"defaults", IN_DEFAULTS, "[defaults]"},
    {"site", IN_SITE, "[site NAME]"},
};

/* In the order of the enum. The paper's word for shared comes last. */
static const struct keyword sharings[] = {
    {"shared", SHARING_DYNAMIC},
    {"static", SHARING_STATIC},
    {"exclusive", SHARING_EXCLUSIVE},
    {"dynamic", SHARING_DYNAMIC},
    {NULL, 0},
};

const char *sharing_name(enum sharing sharing)
{
    return sharings[sharing].word;
}

static void parse_ram_amount(const struct value_input *input, void *field)
{
    struct ram_amount *amount = field;
    *amount = (struct ram_amount){0};
    if (value_is_unset(input))
        return;
    if (span_contains(value_without_comment(input->text), '%'))
        type_fraction.parse(input, &amount->share);
    else
        type_bytes.parse(input, &amount->bytes);
}

static char *copy_name(const struct value_input *input, struct span item)
{
    return memory_pool_copy(input->pool, item);
}

static void parse_node_names(const struct value_input *input, void *field)
{
    struct node_names *nodes = NULL;
    if (!value_is_unset(input))
        nodes = memory_pool_allocate(input->pool, 1, sizeof *nodes);
    if (nodes) {
        nodes->source = input->source;
        value_parse_strings(input, &nodes->names, copy_name);
    }
    *(const struct node_names **)field = nodes;
}

static const struct value_type type_ram_amount = {"size", 0, parse_ram_amount, NULL};
static const struct value_type type_node_list = {"list", 0, parse_node_names, NULL};

#define CLUSTER(field) .scopes = IN_CLUSTER, .offset = offsetof(struct cluster_section, field)
#define NODE(field) .scopes = IN_CACHE | IN_NODE, .offset = offsetof(struct model_node, field)
#define SITE(field) .scopes = IN_DEFAULTS | IN_SITE, .offset = offsetof(struct site_section, field)
#define LOAD(field) SITE(site.workload.field)
#define ORIGIN(field) SITE(site.origin.field)

#define FROM_0 .range = {0, QUANTITY_LIMIT}
#define FROM_1 .range = {1, QUANTITY_LIMIT}
#define ANY_SIZE .range = {0, BYTES_LIMIT}
#define SOME_SIZE .range = {1, BYTES_LIMIT}

/* The default times are those of Table 1 in Ciciani's paper. */
static const struct setting rows[] = {
    {"locations", CLUSTER(locations), .type = &type_whole, .default_text = "1", FROM_1},
    {"move_cost", CLUSTER(move_cost), .type = &type_real, .default_text = "0.1", FROM_0},

    {"ram", NODE(ram), .type = &type_bytes, .default_text = "1G", SOME_SIZE},
    {"disk", NODE(disk), .type = &type_capacity, .default_text = "unlimited", ANY_SIZE},
    {"cpus", NODE(cpus), .type = &type_real, .default_text = "1", FROM_1},
    {"disks", NODE(disks), .type = &type_real, .default_text = "1", FROM_1},
    {"ram_hit_time", NODE(ram_hit_time), .type = &type_seconds, .default_text = "0.5ms"},
    {"disk_request_time", NODE(disk_request_time), .type = &type_seconds, .default_text = "0.05ms"},
    {"http_time", NODE(http_time), .type = &type_seconds, .default_text = "1ms"},
    {"disk_time", NODE(disk_time), .type = &type_seconds, .default_text = "10ms"},

    {"rate", LOAD(rate), .type = &type_rate},
    {"uncacheable", LOAD(uncacheable), .type = &type_fraction, .default_text = "0"},
    {"objects", LOAD(objects), .type = &type_whole, FROM_1},
    {"alpha", LOAD(alpha), .type = &type_real, .default_text = "0.8", .range = {0, ALPHA_LIMIT}},
    {"object_size", LOAD(object_size), .type = &type_bytes, .default_text = "8K", SOME_SIZE},
    {"hit_curve", LOAD(curve), .type = &type_hit_curve},
    {"changes", LOAD(changes), .type = &type_changes, .default_text = "never"},

    {"origin_servers", ORIGIN(servers), .type = &type_real, .default_text = "1", FROM_1},
    {"origin_ram", ORIGIN(ram), .type = &type_capacity, .default_text = "unlimited", ANY_SIZE},
    {"origin_http_time", ORIGIN(http_time), .type = &type_seconds, .default_text = "1ms"},
    {"origin_disk_request_time", ORIGIN(disk_request_time), .type = &type_seconds,
     .default_text = "0.05ms"},
    {"origin_disk_time", ORIGIN(disk_time), .type = &type_seconds, .default_text = "10ms"},
    {"origin_delay", ORIGIN(delay), .type = &type_seconds, .default_text = "100ms"},

    {"objective", SITE(site.objective), .type = &type_seconds, .default_text = "0"},
    {"penalty", SITE(site.penalty), .type = &type_real, .default_text = "1", FROM_0},

    {"nodes", SITE(nodes), .type = &type_node_list},
    {"partition", SITE(placement.sharing), .type = &type_keyword, .default_text = "shared",
     .range.keywords = sharings},
    {"ram", SITE(placement.ram), .type = &type_ram_amount, SOME_SIZE},
    {"ram_min", SITE(placement.ram_min), .type = &type_ram_amount, ANY_SIZE},
    {"ram_max", SITE(placement.ram_max), .type = &type_ram_amount, ANY_SIZE},
    {"pinned", SITE(site.pinned), .type = &type_boolean, .default_text = "no"},
};

_Static_assert(COUNT_OF(rows) <= SETTINGS_LIMIT, "raise SETTINGS_LIMIT");

const struct grammar scenario_grammar = {kinds, COUNT_OF(kinds), rows, COUNT_OF(rows),
                                         "larder-plan(1)"};
