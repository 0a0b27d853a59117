/* The commands that show and change sites. */
#include "cmd/ctl/api.h"

void show_sites(const struct invocation *invocation UNUSED, json_t *answer)
{
    static const struct column columns[] = {
        {"SITE", "name", STYLE_TEXT},
        {"PARTITION", "settings.partition", STYLE_TEXT},
        {"REQUESTS", "stats.requests", STYLE_COUNT},
        {"HITS", "stats.hit_ratio", STYLE_RATIO},
        {"ORIGIN", "stats.origin_requests", STYLE_COUNT},
        {"OBJECTS", "stats.ram_objects", STYLE_COUNT},
        {"RAM", "stats.ram_bytes", STYLE_BYTES},
        {"LIMIT", "stats.ram_limit", STYLE_BYTES},
        {"DISK", "stats.disk_bytes", STYLE_BYTES},
        {"NODES", "nodes", STYLE_TEXT},
        {"HOSTS", "settings.hosts", STYLE_TEXT},
        {0},
    };
    print_table(value_at(answer, "sites"), columns);
    print_unreached(answer);
}

void print_site_settings(json_t *site, bool all)
{
    print_line("[site %s]", text_at(site, "name"));
    print_settings(site, all);
    json_t *paths = value_at(site, "paths");
    const char *pattern;
    json_t *section;
    json_object_foreach (paths, pattern, section) {
        print_line(" ");
        print_line("[site %s %s]", text_at(site, "name"), pattern);
        print_settings(section, all);
    }
    print_line(" ");
}

static void print_endpoints(json_t *endpoints, const char *title)
{
    const struct column columns[] = {
        {title, "url", STYLE_TEXT},
        {"ADDRESS", "address", STYLE_TEXT},
        {"STATE", "state", STYLE_TEXT},
        {"WAITING", "waiting", STYLE_COUNT},
        {"REQUESTS", "requests", STYLE_COUNT},
        {"FAILURES", "failures", STYLE_COUNT},
        {"LAST FAILURE", "last_failure", STYLE_TEXT},
        {0},
    };
    if (json_array_size(endpoints) == 0)
        return;
    print_line(" ");
    print_table(endpoints, columns);
}

void show_site(const struct invocation *invocation, json_t *site)
{
    static const struct column lines[] = {
        {"Nodes", "nodes", STYLE_TEXT},
        {"Requests", "stats.requests", STYLE_COUNT},
        {"Hit ratio", "stats.hit_ratio", STYLE_RATIO},
        {"RAM hits", "stats.ram_hits", STYLE_COUNT},
        {"Disk hits", "stats.disk_hits", STYLE_COUNT},
        {"Misses", "stats.misses", STYLE_COUNT},
        {"Misses by kind", "stats.miss_kinds", STYLE_COUNT},
        {"Not stored", "stats.not_stored", STYLE_COUNT},
        {"Errors", "stats.errors", STYLE_COUNT},
        {"Origin requests", "stats.origin_requests", STYLE_COUNT},
        {"RAM used", "stats.ram_bytes", STYLE_BYTES},
        {"RAM limit", "stats.ram_limit", STYLE_BYTES},
        {"RAM objects", "stats.ram_objects", STYLE_COUNT},
        {"Disk used", "stats.disk_bytes", STYLE_BYTES},
        {0},
    };
    print_site_settings(site, option(invocation, "all"));
    print_record(site, lines);
    print_endpoints(value_at(site, "origins"), "ORIGIN");
    print_endpoints(value_at(site, "parents"), "PARENT");
}

/* From the operands after the site's name: KEY=VALUE, or when `removing`, KEY alone. */
static json_t *read_changes(const struct invocation *invocation, bool removing)
{
    json_t *changes = json_object();
    for (size_t i = 1; i < invocation->operands.count; i++) {
        const char *word = invocation->operands.items[i];
        const char *equals = strchr(word, '=');
        /* The word is not quoted, as it may be a token. */
        if (removing != !equals)
            quit(EXIT_USAGE, "setting %zu is not of the form %s", i,
                 removing ? "KEY" : "KEY=VALUE");
        size_t length = equals ? (size_t)(equals - word) : strlen(word);
        if (json_object_getn(changes, word, length))
            quit(EXIT_USAGE, "%.*s is given twice", (int)length, word);
        if (json_object_setn_new(changes, word, length,
                                 equals ? api_string(equals + 1) : json_null()))
            quit(EXIT_USAGE, "the key of setting %zu is not UTF-8", i);
    }
    return changes;
}

static json_t *under_path(const struct invocation *invocation, json_t *changes)
{
    const char *pattern = option(invocation, "path");
    return pattern ? json_pack("{s:{s:o}}", "paths", pattern, changes) : changes;
}

json_t *set_body(const struct invocation *invocation)
{
    return under_path(invocation, read_changes(invocation, false));
}

json_t *unset_body(const struct invocation *invocation)
{
    bool has_keys = invocation->operands.count > 1;
    if (!has_keys && !option(invocation, "path"))
        quit(EXIT_USAGE, "name the settings to unset; \"forget\" drops all of a site's overrides");
    return under_path(invocation, has_keys ? read_changes(invocation, true) : json_null());
}

/* What a change did, as the server tells it. */
void show_outcome(const struct invocation *invocation, json_t *answer)
{
    const char *name = invocation->operands.items[0];
    const char *command = invocation->command->name;
    const char *outcome = text_at(answer, "outcome");
    if (strcmp(outcome, "created") == 0)
        print_line("Created %s.", name);
    else if (strcmp(outcome, "replaced") == 0)
        print_line("Replaced all the overrides of %s.", name);
    else if (strcmp(outcome, "unchanged") == 0 && strcmp(command, "unset") == 0)
        print_line("Nothing was changed: %s has no such override. To take back a value of the "
                   "file's, set it to \"unset\".",
                   name);
    else if (strcmp(outcome, "unchanged") == 0)
        print_line("Nothing was changed: %s had these overrides already.", name);
    else if (strcmp(outcome, "restored") == 0)
        print_line("Undid the deletion of %s, which is served as the file says.", name);
    else if (strcmp(outcome, "deleted") == 0 && strcmp(command, "forget") == 0)
        print_line("Deleted %s, which the admin API had made and the file does not define.", name);
    else if (strcmp(command, "delete") == 0)
        print_line("Deleted %s.", name);
    else if (strcmp(command, "forget") == 0)
        print_line("Dropped the overrides of %s.", name);
    print_unreached(answer);
    if (strcmp(command, "delete") != 0)
        print_warnings(answer);
}

void show_change(const struct invocation *invocation, json_t *site)
{
    print_site_settings(site, false);
    show_outcome(invocation, site);
}

void show_overrides(const struct invocation *invocation UNUSED, json_t *answer)
{
    json_t *sites = value_at(answer, "sites");
    const char *name;
    json_t *site;
    json_object_foreach (sites, name, site) {
        print_line("[site %s]  ; %s%s", name, text_at(site, "kind"),
                   json_flag_in(site, "set_aside") ? ", set aside" : "");
        print_settings(site, true);
        json_t *paths = value_at(site, "paths");
        const char *pattern;
        json_t *values;
        json_object_foreach (paths, pattern, values) {
            json_t *section = json_pack("{s:O}", "settings", values);
            print_line("[site %s %s]", name, pattern);
            print_settings(section, true);
            json_decref(section);
        }
        print_line(" ");
    }
    if (json_object_size(sites) == 0)
        print_line("There are no overrides.");
}
