#include "http/coding.h"

#include "http/response.h"
#include "http/syntax.h"

#define UNLISTED UINT16_MAX

static const struct span names[] = {
    [CODING_IDENTITY] = SPAN_INIT("identity"),
    [CODING_GZIP] = SPAN_INIT("gzip"),
    [CODING_BROTLI] = SPAN_INIT("br"),
    [CODING_ZSTD] = SPAN_INIT("zstd"),
};

struct span coding_name(enum coding coding)
{
    return names[coding];
}

enum coding coding_identify(struct span name)
{
    for (enum coding coding = 0; coding < CODING_OTHER; coding++) {
        if (span_equal(name, names[coding]) || span_equal_nocase(name, names[coding]))
            return coding;
    }
    return span_equal_nocase(name, SPAN("x-gzip")) ? CODING_GZIP : CODING_OTHER;
}

bool response_is_coded(const struct fields *response)
{
    struct field_cursor cursor = fields_open(response, FIELD_CONTENT_ENCODING);
    for (struct span name; cursor_next_member(&cursor, &name);) {
        if (coding_identify(name) != CODING_IDENTITY)
            return true;
    }
    return false;
}

bool head_is_coded(struct span head)
{
    struct fields response = head_fields(head);
    return response_is_coded(&response);
}

/* RFC 9110 section 12.4.2. */
static bool parse_weight(struct span text, uint16_t *weight)
{
    struct span whole = span_cut(&text, '.');
    uint64_t value;
    uint64_t fraction = 0;
    if (whole.length != 1 || !span_to_number(whole, &value) || text.length > 3 ||
        (text.length > 0 && !span_to_number(text, &fraction)))
        return false;
    for (size_t digits = text.length; digits < 3; digits++)
        fraction *= 10;
    value = value * FULL_WEIGHT + fraction;
    if (value > FULL_WEIGHT)
        return false;
    *weight = (uint16_t)value;
    return true;
}

bool preference_parse(struct span member, struct preference *preference)
{
    *preference = (struct preference){member, FULL_WEIGHT};
    if (is_token(member))
        return true;
    *preference = (struct preference){span_trim(span_cut(&member, ';')), 0};
    member = span_trim(member);
    return is_token(preference->name) && span_skip_nocase(&member, SPAN("q=")) &&
           parse_weight(member, &preference->weight);
}

/* If a coding is listed twice, the lower weight counts, so that q=0 is never overridden. */
struct accepted_codings codings_accepted(const struct fields *request)
{
    struct accepted_codings accepted = {{UNLISTED, UNLISTED, UNLISTED, UNLISTED},
                                        .others = UNLISTED};
    uint16_t *weights = accepted.weights;
    bool names_gzip = false;
    struct field_cursor cursor = fields_open(request, FIELD_ACCEPT_ENCODING);
    accepted.is_stated = cursor_next_value(&cursor, &cursor.members);
    for (struct span member; cursor_next_member(&cursor, &member);) {
        struct preference listed;
        preference_parse(member, &listed);
        enum coding coding = coding_identify(listed.name);
        if (coding < CODING_OTHER)
            weights[coding] = MIN(weights[coding], listed.weight);
        else if (span_equal(listed.name, SPAN("*")))
            accepted.others = MIN(accepted.others, listed.weight);
        accepted.wants_coding |= coding != CODING_IDENTITY && listed.weight > 0;
        names_gzip |= coding == CODING_GZIP && listed.name.length == names[CODING_GZIP].length;
    }
    if (accepted.others == UNLISTED) {
        accepted.others = 0;
        if (weights[CODING_IDENTITY] == UNLISTED)
            weights[CODING_IDENTITY] = 1;
    }
    for (enum coding coding = 0; coding < CODING_OTHER; coding++) {
        if (weights[coding] == UNLISTED)
            weights[coding] = accepted.others;
    }
    accepted.asks_for_gzip = names_gzip && weights[CODING_GZIP] > weights[CODING_IDENTITY] &&
                             weights[CODING_IDENTITY] > 0;
    return accepted;
}

static uint16_t weight_of_other(const struct accepted_codings *accepted,
                                const struct fields *request, struct span name)
{
    if (!accepted->wants_coding)
        return 0;
    uint16_t weight = UNLISTED;
    struct field_cursor cursor = fields_open(request, FIELD_ACCEPT_ENCODING);
    for (struct span member; cursor_next_member(&cursor, &member);) {
        struct preference listed;
        preference_parse(member, &listed);
        if (span_equal_nocase(listed.name, name))
            weight = MIN(weight, listed.weight);
    }
    return weight == UNLISTED ? accepted->others : weight;
}

struct preference coding_least_preferred(const struct accepted_codings *accepted,
                                         const struct fields *request,
                                         const struct fields *response)
{
    struct preference least = {SPAN_ABSENT, accepted->weights[CODING_IDENTITY]};
    struct field_cursor cursor = fields_open(response, FIELD_CONTENT_ENCODING);
    for (struct span name; cursor_next_member(&cursor, &name);) {
        enum coding coding = coding_identify(name);
        uint16_t weight = coding < CODING_OTHER ? accepted->weights[coding]
                                                : weight_of_other(accepted, request, name);
        if (coding != CODING_IDENTITY && (!least.name.data || weight < least.weight))
            least = (struct preference){name, weight};
    }
    return least;
}
