/* Values that are valid, but that another server or a shell would read in another way. */
#include "http/syntax.h"
#include "site/review/checks.h"

#define COMMENT_ADVICE "ends in \";\", which is part of it; a line needs nothing to end it"
#define VARIABLE_ADVICE "is taken as it is written: there are no variables"

/* A size with no unit that is smaller than this was hardly meant in bytes. */
#define FEWEST_BARE_BYTES 1024

static void warn_of(struct reviewer *reviewer, const struct entry *entry, struct span text,
                    const char *problem)
{
    if (problem)
        reviewer_warn(reviewer, entry->source, entry->key, "%s %s", reviewer_quote(reviewer, text),
                      problem);
}

/* As `$host` or `${HOST}`, where a word begins. */
static bool has_variable(struct span text)
{
    for (size_t i = 0; i + 1 < text.length; i++) {
        if (text.data[i] == '$' && (i == 0 || !ascii_is_alphanumeric(text.data[i - 1])) &&
            (ascii_is_letter(text.data[i + 1]) || text.data[i + 1] == '{'))
            return true;
    }
    return false;
}

static bool is_negative(struct span word)
{
    return word_is_among(word, "off no none false disabled null");
}

/* The functions that return text return NULL, or what is odd. */

static bool is_not_letter(char c)
{
    return !ascii_is_letter(c);
}

static const char *review_duration(struct span text)
{
    text = value_without_comment(text);
    struct span previous = SPAN("");
    while (text.length > 0) {
        span_take_while(&text, is_not_letter);
        struct span unit = span_take_while(&text, ascii_is_letter);
        bool follows_hours = previous.length > 0 && ascii_lower(previous.data[0]) == 'h';
        if (span_equal(unit, SPAN("M")) && !follows_hours)
            return "is read in minutes, but in nginx M is a month; write m for minutes, or 30d "
                   "for a month";
        if (unit.length > 0 && span_equal_nocase(unit, previous))
            return "is read as the sum of its parts; the setting takes one duration";
        previous = unit;
    }
    return NULL;
}

static const char *review_size(const struct setting *setting, struct span text)
{
    uint64_t bytes;
    if (!span_to_number(value_without_comment(text), &bytes) || bytes >= FEWEST_BARE_BYTES)
        return NULL;
    if (bytes > 0)
        return "is in bytes; add a unit such as K or M, or B if bytes are meant";
    return strcmp(setting->name, "max_object_size") == 0
               ? "lets no body be stored; for no limit, write a large size such as 1T"
               : NULL;
}

static const char *review_path(struct span path)
{
    if (matches_one_of(path, "*;"))
        return COMMENT_ADVICE;
    if (matches_one_of(path, "*;*|*#*|* //*"))
        return "is read whole; only a \";\" or \"#\" after a space begins a comment";
    if (matches_one_of(path, "*,*|* /*|*\t/*|/*:/*"))
        return "is read as one path, and not as a list";
    if (matches_one_of(path, "* *=*|* combined|* common|* main|* json|* backup|* down"))
        return "is read as one path, with its last words; a path takes no options";
    if (has_variable(path) || matches_one_of(path, "~*|*%Y*|*%h*"))
        return VARIABLE_ADVICE;
    if (matches_one_of(path, "syslog:*|*://*") || span_skip(&path, SPAN("|")))
        return "is read as the path of a file, and nothing else";
    return NULL;
}

static const char *review_server(struct span server)
{
    if (span_skip_nocase(&server, SPAN("unix:")))
        return review_path(server);
    if (matches_one_of(server, "http://*:443"))
        return "speaks plain HTTP to the port of TLS; did you mean https://?";
    return matches_one_of(server, "https://*:80")
               ? "speaks TLS to the port of plain HTTP; did you mean http://?"
               : NULL;
}

static const char *review_target(struct span target)
{
    if (matches_one_of(target, "*;"))
        return COMMENT_ADVICE;
    return matches_one_of(target, "*,/*") ? "is read as one path, and not as a list" : NULL;
}

static const char *review_secret(struct span secret)
{
    if (is_negative(secret))
        return "the value is a word such as \"off\", which then is the secret; did you mean "
               "\"unset\"?";
    if (matches_one_of(secret, "*;"))
        return "the value " COMMENT_ADVICE;
    if (matches_one_of(secret, "${*}") ||
        (span_skip(&secret, SPAN("$")) && value_has_only(secret, "_") &&
         span_contains(secret, '_')))
        return "the value " VARIABLE_ADVICE;
    return NULL;
}

/* A policy such as "default-src 'self';" may well end in a semicolon. */
static const char *review_field(struct span value)
{
    if (has_variable(value) || matches_one_of(value, "*%{*}*|req.http.*|client.ip|client.ip;"))
        return "the value " VARIABLE_ADVICE;
    if (matches_one_of(value, "* always|* always;"))
        return "the value ends in \"always\", which is sent as part of it; a rule always applies";
    if (matches_one_of(value, "*;") && !matches_one_of(value, "* *|*=*|*-*;"))
        return "the value " COMMENT_ADVICE;
    return NULL;
}

/* Types whose whole value is one thing. */
static const char *review_whole(const struct config *config, const struct setting *setting,
                                struct span text)
{
    const struct value_type *type = setting->type;
    if (value_is_unset(&(struct value_input){.text = text}))
        return NULL;
    if (type == &type_duration || type == &type_optional_duration)
        return review_duration(text);
    if (type == &type_size || type == &type_share)
        return review_size(setting, text);
    if (type == &type_path)
        return is_negative(text) ? "is read as the name of a folder; did you mean \"unset\"?"
                                 : review_path(text);
    if (type == &type_log_destination)
        return config->server.access_log.target == LOG_TARGET_FILE ? review_path(text) : NULL;
    if (type == &type_target)
        return review_target(text);
    if (type == &type_authority && is_negative(text))
        return "is read as the name of a host; did you mean \"unset\"?";
    return NULL;
}

/* They are parsed again, since only that tells where the path of a socket ends. */
static void check_servers(struct reviewer *reviewer, const struct entry *entry)
{
    struct string_list servers = {0};
    type_parents.parse(&(struct value_input){.text = span_of(entry->value),
                                             .source = entry->source,
                                             .directory = reviewer->layers->document.directory,
                                             .pool = &reviewer->scratch.pool,
                                             .errors = &reviewer->scratch},
                       &servers);
    for (size_t i = 0; i < servers.count; i++)
        warn_of(reviewer, entry, span_of(servers.items[i]),
                review_server(span_of(servers.items[i])));
}

static void check_addresses(struct reviewer *reviewer, const struct entry *entry)
{
    bool is_plain = span_equal_nocase(span_of(entry->key), SPAN("listen"));
    for (struct span rest = span_of(entry->value), item;
         (item = span_take_item(&rest)).length > 0;) {
        warn_of(reviewer, entry, item,
                is_plain && matches_one_of(item, "443|*:443")
                    ? "serves plain HTTP on the port of TLS; did you mean listen_tls?"
                    : review_server(item));
    }
}

static void check_networks(struct reviewer *reviewer, const struct entry *entry)
{
    for (struct span rest = span_of(entry->value), item;
         (item = span_take_item(&rest)).length > 0;) {
        struct span length = item;
        struct network network, host;
        if (network_parse(item, &network) || network_parse(span_cut(&length, '/'), &host) ||
            memcmp(network.bytes, host.bytes, sizeof host.bytes) == 0)
            continue;
        struct buffer whole = {0};
        network_format(&network, &whole);
        reviewer_warn(reviewer, entry->source, entry->key,
                      "%s is the whole network %s; for one address, leave out the slash",
                      reviewer_quote(reviewer, item), errors_phrase(&reviewer->scratch, &whole));
    }
}

void check_value(struct reviewer *reviewer, const struct setting *setting,
                 const struct entry *entry)
{
    const struct value_type *type = setting->type;
    struct span text = span_of(entry->value);
    if (type == &type_name_globs || type == &type_request_names || type == &type_response_names) {
        check_name_globs(reviewer, entry);
    } else if (type == &type_origins || type == &type_parents) {
        check_servers(reviewer, entry);
    } else if (type == &type_addresses) {
        check_addresses(reviewer, entry);
    } else if (type == &type_networks) {
        check_networks(reviewer, entry);
    } else if (type == &type_secret || setting_is_family(setting)) { /* these are never quoted */
        reviewer_warn_if(reviewer, entry,
                         type == &type_secret ? review_secret(text) : review_field(text));
    } else {
        warn_of(reviewer, entry, text, review_whole(reviewer->config, setting, text));
    }
}

void check_hosts(struct reviewer *reviewer, const struct site *site)
{
    for (size_t i = 0; i < site->hosts.count; i++) {
        struct span host = span_of(site->hosts.items[i]);
        if (!matches_one_of(host, "_|default|default_server|unset"))
            continue;
        const struct section *section = layers_section(reviewer->layers, "site", site->name, "");
        const struct entry *entry = section_find_entry(section, "hosts");
        reviewer_warn(reviewer, entry ? entry->source : section->source, "hosts",
                      "%s matches only a Host of that very name; for every host, write hosts = *",
                      reviewer_quote(reviewer, host));
    }
}
