#include "site/heading.h"

#include "site/ini/section.h"

/* These two return NULL, or what is wrong. */

static const char *check_site_name(struct span name)
{
    if (!value_has_only(name, "._-"))
        return "can have only letters, digits, \".\", \"_\" and \"-\"; list host names in hosts";
    if (span_equal(name, SPAN(".")) || span_equal(name, SPAN("..")))
        return "cannot be only dots";
    return NULL;
}

static const char *check_pattern(struct span pattern)
{
    if (pattern.data[0] != '/' && pattern.data[0] != '*')
        return "must start with / or *, and a site's name cannot have spaces";
    if (span_contains(pattern, '?'))
        return "has a \"?\", but paths are matched without their query and * is the only wildcard";
    if (!span_is_all(pattern, ascii_is_visible))
        return "must be one pattern, written as clients send it: with %20 for a space, and "
               "likewise for all that is not ASCII";
    return NULL;
}

static enum scope check_site_heading(const struct section *section, struct config_errors *errors)
{
    struct span name = span_of(section->name);
    struct span pattern = span_of(section->pattern);
    const char *problem = check_site_name(name);
    if (name.length == 0)
        errors_add(errors, section->source, NULL, "a site needs a name, as in [site shop]");
    else if (problem)
        errors_add(errors, section->source, NULL, "the site name %s %s", errors_quote(errors, name),
                   problem);
    if (pattern.length == 0)
        return SCOPE_SITE;
    problem = check_pattern(pattern);
    if (problem)
        errors_add(errors, section->source, NULL, "the path pattern %s %s",
                   errors_quote(errors, pattern), problem);
    return SCOPE_PATH;
}

static enum scope check_node_heading(const struct section *section, struct config_errors *errors)
{
    struct value_input input = {.source = section->source, .errors = errors};
    if (section->name[0] == '\0' || section->pattern[0] != '\0')
        errors_add(errors, section->source, NULL,
                   "a node needs a name of one word, as in [node a]");
    else
        value_check_node_name(&input, span_of(section->name));
    return SCOPE_NODE;
}

enum scope heading_scope(const struct section *section, struct config_errors *errors)
{
    enum scope scope = section_find_kind(&config_grammar, section, errors);
    if (scope == SCOPE_SITE)
        return check_site_heading(section, errors);
    if (scope == SCOPE_NODE)
        return check_node_heading(section, errors);
    if (scope && section->name[0] != '\0') {
        struct buffer heading = {0};
        grammar_describe_scopes(&config_grammar, scope, &heading);
        errors_add(
            errors, section->source, NULL, "%s takes no name, but %s follows it",
            errors_phrase(errors, &heading),
            errors_quote(errors, grammar_cut_secret(&config_grammar, span_of(section->name))));
    }
    return scope;
}
