/* The commands about what is stored. */
#include "cmd/ctl/api.h"

json_t *purge_body(const struct invocation *invocation)
{
    static const char *const kinds[] = {"url", "prefix", "tag"};
    json_t *body = json_object();
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (option(invocation, kinds[i]) && ++count)
            json_put(&body, kinds[i], api_string(option(invocation, kinds[i])));
    }
    if (invocation->operands.count > 1 && ++count)
        json_put(&body, "url", api_string(invocation->operands.items[1]));
    if (option(invocation, "all") && ++count)
        json_put(&body, "all", json_true());
    if (count != 1)
        quit(EXIT_USAGE, "purge takes one of a URL, --prefix, --tag and --all");
    json_put(&body, "soft", json_boolean(option(invocation, "soft")));
    return body;
}

void show_purge(const struct invocation *invocation UNUSED, json_t *answer)
{
    static const struct column lines[] = {
        {"Purged in", "site", STYLE_TEXT},
        {"URL", "url", STYLE_TEXT},
        {"Prefix", "prefix", STYLE_TEXT},
        {"Tag", "tag", STYLE_TEXT},
        {"All", "all", STYLE_TEXT},
        {"Soft", "soft", STYLE_TEXT},
        {"Unreached", "unreached", STYLE_TEXT},
        {0},
    };
    print_record(answer, lines);
}

void show_explain(const struct invocation *invocation UNUSED, json_t *answer)
{
    static const struct column lines[] = {
        {"Key", "key", STYLE_TEXT},
        {"Stored", "stored", STYLE_TEXT},
        {"Reason", "reason", STYLE_TEXT},
        {"Remedy", "remedy", STYLE_TEXT},
        {0},
    };
    static const struct column columns[] = {
        {"TIER", "tier", STYLE_TEXT},
        {"STATUS", "status", STYLE_COUNT},
        {"SIZE", "size", STYLE_BYTES},
        {"AGE", "age", STYLE_SECONDS},
        {"LIFETIME", "lifetime", STYLE_SECONDS},
        {"FRESH", "fresh", STYLE_TEXT},
        {"FREQUENCY", "frequency", STYLE_COUNT},
        {"TAGS", "tags", STYLE_TEXT},
        {"KEY", "key", STYLE_TEXT},
        {"VARY", "vary", STYLE_TEXT},
        {"RANGE", "range", STYLE_TEXT},
        {0},
    };
    json_t *variants = value_at(answer, "variants");
    print_record(answer, lines);
    if (json_array_size(variants) > 0) {
        print_line(" ");
        print_table(variants, columns);
    }
}
