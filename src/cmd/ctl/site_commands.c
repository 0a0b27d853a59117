/* The commands that show and change sites. */
#include "cmd/ctl/api.h"
#include "cmd/ctl/output.h"

void run_sites(const struct invocation *invocation)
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
    api_list(invocation, "sites", columns);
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

void run_site(const struct invocation *invocation)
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
    json_t *site = api_call(invocation, "GET", NULL, "/v1/sites/%s", invocation->operands.items[0]);
    if (!print_as_json(invocation, site)) {
        print_site_settings(site, option(invocation, "all"));
        print_record(site, lines);
        print_endpoints(value_at(site, "origins"), "ORIGIN");
        print_endpoints(value_at(site, "parents"), "PARENT");
    }
    json_decref(site);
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

/* What a change did, as the server tells it. */
static void print_outcome(const struct invocation *invocation, json_t *answer)
{
    const char *name = invocation->operands.items[0];
    const char *outcome = text_at(answer, "outcome");
    if (strcmp(outcome, "created") == 0)
        print_line("Created %s.", name);
    else if (strcmp(outcome, "replaced") == 0)
        print_line("Replaced all the overrides of %s.", name);
    else if (strcmp(outcome, "unchanged") == 0 && invocation->command->run == run_unset)
        print_line("Nothing was changed: %s has no such override. To take back a value of the "
                   "file's, set it to \"unset\".",
                   name);
    else if (strcmp(outcome, "unchanged") == 0)
        print_line("Nothing was changed: %s had these overrides already.", name);
    else if (strcmp(outcome, "restored") == 0)
        print_line("Undid the deletion of %s, which is served as the file says.", name);
    else if (strcmp(outcome, "deleted") == 0 && invocation->command->run == run_forget)
        print_line("Deleted %s, which the admin API had made and the file does not define.", name);
    else if (invocation->command->run == run_delete)
        print_line("Deleted %s.", name);
    else if (invocation->command->run == run_forget)
        print_line("Dropped the overrides of %s.", name);
    print_unreached(answer);
    if (invocation->command->run != run_delete)
        print_warnings(answer);
}

static void change_site(const struct invocation *invocation, const char *method, json_t *changes)
{
    const char *pattern = option(invocation, "path");
    if (pattern)
        changes = json_pack("{s:{s:o}}", "paths", pattern, changes);
    json_t *site =
        api_call(invocation, method, changes, "/v1/sites/%s", invocation->operands.items[0]);
    if (!print_as_json(invocation, site)) {
        print_site_settings(site, false);
        print_outcome(invocation, site);
    }
    json_decref(site);
}

void run_put(const struct invocation *invocation)
{
    change_site(invocation, "PUT", read_changes(invocation, false));
}

void run_set(const struct invocation *invocation)
{
    change_site(invocation, "PATCH", read_changes(invocation, false));
}

void run_unset(const struct invocation *invocation)
{
    bool has_keys = invocation->operands.count > 1;
    if (!has_keys && !option(invocation, "path"))
        quit(EXIT_USAGE, "name the settings to unset; \"forget\" drops all of a site's overrides");
    change_site(invocation, "PATCH", has_keys ? read_changes(invocation, true) : json_null());
}

void run_delete(const struct invocation *invocation)
{
    json_t *answer =
        api_call(invocation, "DELETE", NULL, "/v1/sites/%s", invocation->operands.items[0]);
    if (!print_as_json(invocation, answer))
        print_outcome(invocation, answer);
    json_decref(answer);
}

static void print_overrides(json_t *sites)
{
    const char *name;
    json_t *site;
    json_object_foreach (sites, name, site) {
        print_line("[site %s]  ; %s%s", name, text_at(site, "kind"),
                   json_is_true(value_at(site, "set_aside")) ? ", set aside" : "");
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

void run_overrides(const struct invocation *invocation)
{
    json_t *answer = api_call(invocation, "GET", NULL, "/v1/overrides");
    if (!print_as_json(invocation, answer))
        print_overrides(value_at(answer, "sites"));
    json_decref(answer);
}

void run_forget(const struct invocation *invocation)
{
    const char *name = invocation->operands.items[0];
    json_t *answer = api_call(invocation, "DELETE", NULL, "/v1/overrides/%s", name);
    if (!print_as_json(invocation, answer))
        print_outcome(invocation, answer);
    json_decref(answer);
}
