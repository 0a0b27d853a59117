#include "rules/variant_choice.h"

#include "http/response.h"
#include "rules/partial.h"

/* A response without Vary ranks below any with it, since origins omit Vary by mistake. One that is
 * merely in the preferred language ranks below one that was fetched with the same
 * Accept-Language. */
enum {
    RANK_WITHOUT_VARY = 1,
    RANK_WITH_VARY = 2, /* plus the rank of its coding */
    RANK_SAME_LANGUAGES = 1 << 16,
};

/* Codings. */

/* Of two codings with equal weights, origins send the one that compresses better. Choosing as they
 * do lets a revalidation end in a 304. */
static int rank_of_coding(enum coding coding, int weight)
{
    return weight * CODING_OTHER + (coding == CODING_OTHER ? 0 : (int)coding);
}

/* Returns 0 if the line does not list the name. */
static int weight_in_line(struct span line, struct span name)
{
    for (struct preference listed; variant_line_next(&line, &listed);) {
        if (span_equal_nocase(listed.name, name))
            return listed.weight;
    }
    return 0;
}

/* Whether an origin that did not compress for the stored request (`line`) would not for this one
 * (`own`) either. That is so if it declined gzip, or every coding to which `own` gives at least
 * `least_weight`. */
static bool has_declined(struct span line, struct span own, int least_weight)
{
    struct span identity = coding_name(CODING_IDENTITY);
    int plain = MAX(weight_in_line(line, identity), weight_in_line(line, SPAN("*")));
    if (weight_in_line(line, coding_name(CODING_GZIP)) > plain)
        return true;
    for (struct preference offered; variant_line_next(&own, &offered);) {
        if (offered.weight >= least_weight && !span_equal(offered.name, identity) &&
            weight_in_line(line, offered.name) <= plain)
            return false;
    }
    return !span_skip(&own, SPAN("=")); /* an unparsed value may offer any coding */
}

/* Returns 0 if the response's coding does not suit the request. */
static int rank_by_coding(const struct vary_matcher *matcher, struct span line, struct span own,
                          struct span head, bool is_coded)
{
    const struct accepted_codings *accepted = &matcher->codings;
    struct fields response = is_coded ? head_fields(head) : (struct fields){0};
    struct preference coding =
        coding_least_preferred(accepted, &matcher->request->fields, &response);
    if (coding.weight > 0 &&
        (coding.name.data || !accepted->wants_coding || has_declined(line, own, coding.weight)))
        return rank_of_coding(coding_identify(coding.name), coding.weight);
    /* The coding still suits if the origin sent it to a request with the same Accept-Encoding. */
    return span_equal(line, own) || (line.length > 0 && weight_in_line(line, coding.name) == 0 &&
                                     request_lists_codings(matcher->request, line));
}

/* Larder 0.1 left Accept-Encoding out of a coded response's variant if the origin left it out of
 * Vary. Such copies still come from the disk and from other nodes. */
static bool refuses_unvaried_coding(const struct vary_matcher *matcher, struct span variant,
                                    struct span head)
{
    if (!matcher->request || (variant.length > 0 && matcher->varies_by_coding))
        return false;
    const struct fields *request = &matcher->request->fields;
    struct accepted_codings accepted = codings_accepted(request);
    struct fields response = head_fields(head);
    return coding_least_preferred(&accepted, request, &response).weight == 0;
}

/* Languages. */

/* Whether the response is in just the language that outweighs all others in the line. */
static bool is_preferred_language(struct span line, struct span head)
{
    struct preference first;
    struct preference second;
    if (!variant_line_next(&line, &first) || first.weight == 0 ||
        (variant_line_next(&line, &second) && second.weight == first.weight))
        return false;
    struct fields response = head_fields(head);
    struct field_cursor cursor = fields_open(&response, FIELD_CONTENT_LANGUAGE);
    struct span language;
    return cursor_next_member(&cursor, &language) && span_equal_nocase(language, first.name) &&
           !cursor_next_member(&cursor, &language);
}

/* Choosing. */

/* Ranks a variant that varies by the same names as the matcher's text. The head is read last, since
 * most of a URL's variants differ in some other field. */
static int rank_by_lines(const struct vary_matcher *matcher, struct span variant, struct span head,
                         bool is_coded)
{
    int rank = RANK_WITH_VARY + RANK_SAME_LANGUAGES;
    struct span own = buffer_span(&matcher->variant);
    struct span codings = SPAN_ABSENT;
    struct span own_codings = SPAN_ABSENT;
    span_cut(&own, '\n');
    for (struct span names = span_cut(&variant, '\n'); names.data;) {
        struct span name = span_cut(&names, ',');
        struct span line = span_cut(&variant, '\n');
        struct span own_line = span_cut(&own, '\n');
        if (span_equal(name, VARY_CODINGS)) {
            codings = line;
            own_codings = own_line;
        } else if (!span_equal(line, own_line)) {
            if (!span_equal(name, VARY_LANGUAGES) || !is_preferred_language(own_line, head))
                return 0;
            rank = RANK_WITH_VARY;
        }
    }
    if (!own_codings.data)
        return rank;
    int of_coding = rank_by_coding(matcher, codings, own_codings, head, is_coded);
    return of_coding > 0 ? rank + of_coding : 0;
}

static struct variant_choice judge(struct vary_matcher *matcher, struct span variant,
                                   struct span head, bool is_coded)
{
    const struct accepted_codings *accepted = &matcher->codings;
    enum vary_match match = vary_matcher_compare(matcher, variant);
    if (match == VARY_MATCH_NONE)
        return (struct variant_choice){0};
    variant = variant_without_mark(variant);
    if (is_coded && refuses_unvaried_coding(matcher, variant, head))
        return (struct variant_choice){0};
    if (variant.length == 0)
        return (struct variant_choice){.rank = RANK_WITHOUT_VARY};
    if (match == VARY_MATCH_EXACT && (accepted->asks_for_gzip || !accepted->wants_coding)) {
        /* Most hits end here without reading the head: the coding is the usual one for such a
         * request. */
        enum coding usual = accepted->asks_for_gzip ? CODING_GZIP : CODING_IDENTITY;
        int of_coding = rank_of_coding(usual, accepted->weights[usual]);
        return (struct variant_choice){RANK_WITH_VARY + RANK_SAME_LANGUAGES + of_coding,
                                       .is_final = !accepted->wants_coding};
    }
    return (struct variant_choice){.rank = rank_by_lines(matcher, variant, head, is_coded)};
}

bool variant_is_acceptable(struct vary_matcher *matcher, struct span variant, struct span head)
{
    return judge(matcher, variant, head, head_is_coded(head)).rank > 0;
}

bool variant_choice_offer(struct variant_choice *choice, struct vary_matcher *matcher,
                          struct span variant, struct span head, bool is_coded)
{
    /* Nothing ranks responses that vary by different fields, so the most recent stands. */
    if (choice->rank > RANK_WITHOUT_VARY &&
        !variants_vary_alike(variant, buffer_span(&matcher->variant)))
        return false;
    struct variant_choice offered = judge(matcher, variant, head, is_coded);
    if (offered.rank <= choice->rank)
        return false;
    *choice = offered;
    return true;
}
