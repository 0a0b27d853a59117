/* Globs that were meant as something else: a regular expression, a prefix or a list. */
#include "site/review/checks.h"

#define REGEX_ADVICE "looks like a regular expression, but * is the only wildcard"

/* Every pair of a site's patterns is compared, on the main thread. */
#define MOST_PATTERNS_COMPARED 500

/* A dot before a star can be meant, and so is left to the callers. */
static bool has_regex_syntax(struct span glob)
{
    return span_contains(glob, '|') ||
           matches_one_of(glob, "~*|*^*|*\\*|*$|*.+|*.+)*|*.+/*|*[a-z*|*[A-Z*|*[0-9*|*{*,*}*") ||
           memmem(glob.data, glob.length, "*)", 2);
}

static bool ends_in(struct span text, struct span end)
{
    return text.length >= end.length && span_equal(span_after(text, text.length - end.length), end);
}

/* Some applications do put dots in names, as in `.AspNetCore.*` and Matomo's `_pk_id.*`. */
static bool has_regex_wildcard(struct span name)
{
    if (span_skip(&name, SPAN(".*")))
        return name.length == 0 || name.data[0] != '*';
    return ends_in(name, SPAN(".*")) && !matches_one_of(name, "*.*.*|_pk_*");
}

void check_name_globs(struct reviewer *reviewer, const struct entry *entry)
{
    for (struct span rest = span_of(entry->value), name;
         (name = span_take_item(&rest)).length > 0;) {
        const char *problem = NULL;
        if (matches_one_of(name, "//*"))
            problem = "is read as a name, as is what follows; a comment begins with \";\"";
        else if (matches_one_of(name, "!*"))
            problem = "is read as a name; the list cannot have exceptions";
        else if (has_regex_syntax(name) || matches_one_of(name, "/*/"))
            problem = REGEX_ADVICE;
        else if (has_regex_wildcard(name))
            problem = REGEX_ADVICE "; leave out the dot, or write .** if it is part of the name";
        else if (matches_one_of(name, "$cookie_*|$arg_*|$http_*|req.http.*"))
            problem = "is read as a name, since there are no variables; write the name alone";
        else if (matches_one_of(name, "*\"*|'*|*'|[*"))
            problem = "is read as a name, with its quotes or brackets";
        else if (matches_one_of(span_of(entry->value), "all|any|on|yes|true"))
            problem = "is read as a name; for every name, write *";
        if (problem)
            reviewer_warn(reviewer, entry->source, entry->key, "%s %s",
                          reviewer_quote(reviewer, name), problem);
    }
}

/* Paths. */

/* Returns NULL, or what is odd. */
static const char *review_syntax(struct span pattern)
{
    if (matches_one_of(pattern, "*,/*|*{*,*}*") || memmem(pattern.data, pattern.length, ",*", 2))
        return "is read as one pattern, and not as a list; give each its own section";
    if (has_regex_syntax(pattern) || ends_in(pattern, SPAN("/.*")))
        return REGEX_ADVICE;
    if (matches_one_of(pattern, "*/:*|*/{*}*|*/<*>*"))
        return "has a placeholder, but * is the only wildcard";
    if (matches_one_of(pattern, "*://*|//*") && !matches_one_of(pattern, "/*/http*"))
        return "has a host, but only the path is matched";
    if (span_contains(pattern, '#'))
        return "has a \"#\", and clients never send what follows one";
    return matches_one_of(pattern, "*;|*{") ? "ends in a mark that is read as part of the path"
                                            : NULL;
}

/* A rule that takes every path from `rule`, or NULL. The list runs from the last in the file. */
static const struct path_rule *find_winner(const struct site *site, const struct path_rule *rule)
{
    size_t left = MOST_PATTERNS_COMPARED;
    bool is_earlier = false;
    for (const struct path_rule *other = site->path_rules; other && left-- > 0;
         other = other->next) {
        if (other->pattern.length + is_earlier > rule->pattern.length &&
            span_matches_glob(rule->pattern, other->pattern))
            return other;
        is_earlier |= other == rule;
    }
    return NULL;
}

/* Where many applications keep a tree of paths, and hardly any a single page. */
static bool is_usually_a_tree(struct span pattern)
{
    return matches_one_of(pattern, "/admin|/api|/assets|/css|/files|/images|/img|/js|/media|"
                                   "/static|/uploads|/wp-admin|/wp-content|/wp-json");
}

/* Whether the rule keeps from the cache what could be a directory, as "/account", and so may have
 * been meant for the pages in it, which are cached. */
static bool leaves_tree_cached(const struct site *site, const struct path_rule *rule,
                               const char *tree)
{
    return !rule->policy.cache && !span_contains(rule->pattern, '.') &&
           !ends_in(rule->pattern, SPAN("*")) && site_literal_policy(site, span_of(tree))->cache;
}

/* Warns of a pattern that was probably meant as a prefix, as a location is in nginx. */
static void check_prefix(struct reviewer *reviewer, const struct site *site,
                         const struct path_rule *rule, struct source_location source)
{
    struct span pattern = rule->pattern;
    struct config_errors *scratch = &reviewer->scratch;
    bool has_slash = ends_in(pattern, SPAN("/"));
    const char *tree = errors_format(scratch, "%s%s", pattern.data, has_slash ? "*" : "/*");
    if (span_equal(pattern, SPAN("/")))
        reviewer_note(reviewer, source, NULL,
                      "the pattern \"/\" matches only the home page; settings for every path go "
                      "under [site %s]",
                      site->name);
    else if (layers_section(reviewer->layers, "site", site->name, tree))
        return;
    else if (has_slash || is_usually_a_tree(pattern))
        reviewer_warn(reviewer, source, NULL, "the pattern %s matches nothing below that path%s",
                      reviewer_quote(reviewer, pattern), errors_suggest(scratch, tree));
    else if (leaves_tree_cached(site, rule, tree))
        reviewer_note(reviewer, source, NULL,
                      "the pattern %s matches nothing below that path, so such pages are cached%s",
                      reviewer_quote(reviewer, pattern),
                      errors_suggest(scratch, errors_format(scratch, "%s*", pattern.data)));
}

void check_path_patterns(struct reviewer *reviewer, const struct site *site)
{
    for (const struct path_rule *rule = site->path_rules; rule; rule = rule->next) {
        struct span pattern = rule->pattern;
        struct source_location source =
            layers_section(reviewer->layers, "site", site->name, pattern.data)->source;
        const char *problem = review_syntax(pattern);
        const struct path_rule *winner = find_winner(site, rule);
        if (problem)
            reviewer_warn(reviewer, source, NULL, "the pattern %s %s",
                          reviewer_quote(reviewer, pattern), problem);
        else if (winner)
            reviewer_warn(reviewer, source, NULL,
                          "the section never applies: %s matches all that %s does, and the longest "
                          "pattern wins, then the first",
                          reviewer_quote(reviewer, winner->pattern),
                          reviewer_quote(reviewer, pattern));
        else
            check_prefix(reviewer, site, rule, source);
    }
}
