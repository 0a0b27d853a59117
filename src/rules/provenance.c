#include "rules/provenance.h"

#include "base/hash.h"

#define RULE_PREFIX SPAN("request_header.")

/* Writing. The text is stored, so the same settings must give the same terms in every version. */

static void append_term(struct buffer *out, const char *signs, struct span setting, uint64_t hash)
{
    for (; *signs; signs++) {
        buffer_append_char(out, *signs);
        buffer_append(out, setting);
        buffer_append_char(out, ':');
        buffer_append_number(out, (int64_t)(hash >> 1));
        buffer_append_char(out, ' ');
    }
}

static void append_list(struct buffer *out, const char *signs, const char *setting,
                        const struct string_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        append_term(out, signs, span_of(setting), hash_public(0, span_of(list->items[i])));
}

void provenance_append_path(struct buffer *out, struct span pattern,
                            const struct cache_policy *policy)
{
    append_list(out, "+", "bypass_cookies", &policy->bypass_cookies);
    append_list(out, "+", "ignore_cookies", &policy->ignore_cookies);
    append_list(out, "+", "remove_request_headers", &policy->request_rules.remove);
    struct span rest = policy->request_rules.set;
    for (struct field field; field_next(&rest, &field);) {
        struct buffer setting = {0};
        buffer_append(&setting, RULE_PREFIX);
        buffer_append_lower(&setting, field.name);
        append_term(out, "+-", buffer_span(&setting), hash_public(0, field.value));
        out->failed |= setting.failed;
        buffer_free(&setting);
    }
    append_list(out, "-", "ignore_query", &policy->ignore_query);
    if (policy->sort_query)
        append_term(out, "-", SPAN("sort_query"), 0);
    if (policy->set_cookie != SET_COOKIE_BYPASS)
        append_term(out, "-", SPAN("set_cookie"), hash_public(0, SPAN("strip")));
    if (policy->set_cookie == SET_COOKIE_STORE)
        append_term(out, "-", SPAN("set_cookie"), hash_public(0, SPAN("store")));
    if (policy->store_unframed)
        append_term(out, "-", SPAN("store_unframed"), 0);
    buffer_append_char(out, '\t');
    buffer_append(out, pattern);
    buffer_append_char(out, '\n');
}

/* Listing origins together says that they have the same content, so it stays valid while any one of
 * them remains. */
void provenance_append_site(struct buffer *out, const struct string_list *origins,
                            const char *origin_host, const struct cache_policy *policy)
{
    append_list(out, "=", "origin", origins);
    if (origin_host)
        append_term(out, "+-", SPAN("origin_host"), hash_public(0, span_of(origin_host)));
    provenance_append_path(out, SPAN(""), policy);
}

/* Comparing. */

static size_t length_before_stars(struct span pattern)
{
    return span_cut(&pattern, '*').length;
}

static size_t length_after_stars(struct span pattern)
{
    const char *star = memrchr(pattern.data, '*', pattern.length);
    return (size_t)(pattern.data + pattern.length - star) - 1;
}

/* If both patterns have a star, they overlap unless their literal starts or ends conflict. */
bool patterns_overlap(struct span a, struct span b)
{
    if (!span_contains(a, '*') || !span_contains(b, '*'))
        return span_matches_glob(a, b) || span_matches_glob(b, a);
    size_t start = MIN(length_before_stars(a), length_before_stars(b));
    size_t end = MIN(length_after_stars(a), length_after_stars(b));
    return span_equal(span_first(a, start), span_first(b, start)) &&
           span_equal(span_after(a, a.length - end), span_after(b, b.length - end));
}

struct section {
    struct span terms;
    struct span pattern; /* empty for the site's own */
};

static bool next_section(struct span *rest, struct section *section)
{
    if (rest->length == 0)
        return false;
    section->pattern = span_cut(rest, '\n');
    section->terms = span_cut(&section->pattern, '\t');
    return section->pattern.data != NULL;
}

static struct span setting_of(struct span term)
{
    term = span_after(term, 1);
    return span_cut(&term, ':');
}

static bool has_term(struct span terms, struct span wanted)
{
    for (struct span term; (term = span_take_word(&terms)).length > 0;) {
        if (span_equal(term, wanted))
            return true;
    }
    return false;
}

/* Whether the term is `origin` or `origin_host`, which apply to every path but appear only in the
 * site's line. */
static bool is_site_wide(struct span term)
{
    struct span setting = setting_of(term);
    return span_skip(&setting, SPAN("origin"));
}

struct comparison {
    void (*outdated)(void *context, const struct outdated_content *content);
    void *context;
};

/* Reports the terms with this sign that `terms` has and `others` lacks. Stops and returns true at
 * one that outdates everything under the pattern. */
static bool report_lacking(const struct comparison *comparison, struct span pattern, char sign,
                           struct span terms, struct span others)
{
    for (struct span term; (term = span_take_word(&terms)).length > 0;) {
        if (term.data[0] != sign || (pattern.length > 0 && is_site_wide(term)) ||
            has_term(others, term))
            continue;
        struct span field = setting_of(term);
        struct outdated_content content = {span_first(pattern, length_before_stars(pattern)),
                                           setting_of(term), SPAN_ABSENT};
        if (span_skip(&field, RULE_PREFIX))
            content.unless_vary = field;
        comparison->outdated(comparison->context, &content);
        if (!content.unless_vary.data)
            return true;
    }
    return false;
}

static bool report(const struct comparison *comparison, struct span pattern, struct span before,
                   struct span after)
{
    return report_lacking(comparison, pattern, '+', after, before) ||
           report_lacking(comparison, pattern, '-', before, after);
}

static bool share_an_origin(struct span terms, struct span others)
{
    for (struct span term; (term = span_take_word(&terms)).length > 0;) {
        if (term.data[0] == '=' && has_term(others, term))
            return true;
    }
    return false;
}

/* The section with this pattern, or else the longest shorter one that matches all its paths. */
static struct section enclosing(struct span provenance, struct span pattern)
{
    struct section found = {0};
    next_section(&provenance, &found);
    for (struct section section; next_section(&provenance, &section);) {
        if (span_equal(section.pattern, pattern))
            return section;
        if (section.pattern.length > found.pattern.length &&
            section.pattern.length < pattern.length && span_matches_glob(pattern, section.pattern))
            found = section;
    }
    return found;
}

static bool has_section(struct span sections, struct span pattern)
{
    for (struct section section; next_section(&sections, &section);) {
        if (span_equal(section.pattern, pattern))
            return true;
    }
    return false;
}

/* Compares a section with each section of the other provenance that may cover some of the same
 * paths. A pattern of the same length among the sections `following` it takes precedence. */
static void compare_section(const struct comparison *comparison, struct section own,
                            struct span following, struct span other, bool own_is_after)
{
    struct section outer = enclosing(other, own.pattern);
    bool is_in_both = span_equal(outer.pattern, own.pattern);
    for (struct section section; next_section(&other, &section);) {
        bool competes = section.pattern.length >= outer.pattern.length &&
                        section.pattern.length <= own.pattern.length &&
                        patterns_overlap(section.pattern, own.pattern) &&
                        (!is_in_both || (section.terms.data > outer.terms.data &&
                                         !has_section(following, section.pattern)));
        if (section.terms.data != outer.terms.data && !competes)
            continue;
        if (own_is_after ? report(comparison, own.pattern, section.terms, own.terms)
                         : report(comparison, own.pattern, own.terms, section.terms))
            return;
    }
}

void provenance_compare(struct span before, struct span after,
                        void (*outdated)(void *context, const struct outdated_content *content),
                        void *context)
{
    struct comparison comparison = {outdated, context};
    struct span old_paths = before;
    struct span new_paths = after;
    struct section old_section;
    struct section new_section;
    if (span_equal(before, after) || !next_section(&old_paths, &old_section) ||
        !next_section(&new_paths, &new_section))
        return;
    if (!share_an_origin(old_section.terms, new_section.terms)) {
        outdated(context, &(struct outdated_content){SPAN(""), SPAN("origin"), SPAN_ABSENT});
        return;
    }
    if (report(&comparison, SPAN(""), old_section.terms, new_section.terms))
        return;
    while (next_section(&new_paths, &new_section))
        compare_section(&comparison, new_section, new_paths, before, true);
    while (next_section(&old_paths, &old_section)) {
        if (!has_section(after, old_section.pattern))
            compare_section(&comparison, old_section, old_paths, after, false);
    }
}
