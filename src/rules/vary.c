#include "rules/vary.h"

#include "http/forwarded.h"
#include "rules/partial.h"

#define PREFERENCE_LIMIT 32

/* Stands first among the names, and is no field's. */
#define CLAIMS SPAN(":forwarded")

bool vary_is_usable(const struct fields *response)
{
    struct field_cursor cursor = fields_open(response, FIELD_VARY);
    size_t count = 0;
    for (struct span name; cursor_next_member(&cursor, &name);) {
        if (++count > VARY_NAME_LIMIT || !is_token(name) || span_equal(name, SPAN("*")))
            return false;
    }
    return true;
}

/* RFC 9110 section 12.4.2. */
static bool parse_weight(struct span text, int *weight)
{
    struct span whole = span_cut(&text, '.');
    uint64_t value;
    uint64_t fraction = 0;
    if (whole.length != 1 || !span_to_number(whole, &value) || text.length > 3 ||
        (text.length > 0 && !span_to_number(text, &fraction)))
        return false;
    for (size_t digits = text.length; digits < 3; digits++)
        fraction *= 10;
    *weight = (int)(value * 1000 + fraction);
    return *weight <= 1000;
}

bool preference_parse(struct span member, struct preference *preference)
{
    *preference = (struct preference){span_trim(span_cut(&member, ';')), 1000};
    if (!is_token(preference->name))
        return false;
    if (!member.data)
        return true;
    member = span_trim(member);
    return span_skip_nocase(&member, SPAN("q=")) && parse_weight(member, &preference->weight);
}

static bool comes_before(const struct preference *a, const struct preference *b)
{
    return a->weight != b->weight ? a->weight > b->weight
                                  : span_compare_nocase(a->name, b->name) < 0;
}

/* Appends the members best first, in lower case, as `name` or `name;weight`.
 * Appends nothing and returns false if they are too many or malformed. */
static bool append_preferences(struct buffer *out, struct field_cursor cursor)
{
    struct preference sorted[PREFERENCE_LIMIT];
    size_t count = 0;
    for (struct span member; cursor_next_member(&cursor, &member); count++) {
        struct preference next;
        if (count == PREFERENCE_LIMIT || !preference_parse(member, &next))
            return false;
        size_t place = count;
        for (; place > 0 && comes_before(&next, &sorted[place - 1]); place--)
            sorted[place] = sorted[place - 1];
        sorted[place] = next;
    }
    buffer_append_char(out, '~');
    for (size_t i = 0; i < count; i++) {
        buffer_append_lower(out, sorted[i].name);
        if (sorted[i].weight < 1000) {
            buffer_append_char(out, ';');
            buffer_append_number(out, sorted[i].weight);
        }
        buffer_append_char(out, ',');
    }
    return true;
}

static bool is_single_valued(enum field_id id)
{
    return id == FIELD_COOKIE || id == FIELD_AUTHORIZATION || id == FIELD_USER_AGENT ||
           id == FIELD_REFERER;
}

/* Appends nothing for an absent field, '~' and preferences, or '=' and anything else. */
static void append_value(struct buffer *out, struct span name, const struct request *request)
{
    enum field_id id = field_identify(name);
    if (id == FIELD_X_FORWARDED_FOR) { /* the origin gets Larder's, never the client's */
        forwarded_append_hops(out, request);
        return;
    }
    if (id == FIELD_ACCEPT_ENCODING && request->hides_codings)
        return;
    if (span_equal(name, CLAIMS)) {
        if (request->has_claims)
            forwarded_append_claims(out, request);
        return;
    }
    struct field_cursor cursor = fields_open_named(&request->fields, name);
    struct span value;
    if (!cursor_next_value(&cursor, &value))
        return;
    cursor.members = value;
    if ((id == FIELD_ACCEPT_ENCODING || id == FIELD_ACCEPT_LANGUAGE) &&
        append_preferences(out, cursor))
        return;

    buffer_append_char(out, '=');
    bool whole = is_single_valued(id);
    for (bool more = whole || cursor_next_member(&cursor, &value); more;) {
        buffer_append(out, value);
        buffer_append_char(out, '\r'); /* which no value contains */
        more = whole ? cursor_next_value(&cursor, &value) : cursor_next_member(&cursor, &value);
    }
}

void variant_line_format(struct span line, struct buffer *out)
{
    bool has_weights = span_skip(&line, SPAN("~"));
    if (!has_weights)
        span_skip(&line, SPAN("="));
    for (bool first = true; line.length > 0; first = false) {
        struct span member = span_cut(&line, has_weights ? ',' : '\r');
        uint64_t weight;
        buffer_append(out, first ? SPAN("") : SPAN(", "));
        buffer_append(out, has_weights ? span_cut(&member, ';') : member);
        if (has_weights && span_to_number(member, &weight))
            buffer_printf(out, ";q=%g", (double)weight / 1000);
    }
}

static void append_variant(struct buffer *out, struct span names, const struct request *request)
{
    buffer_append(out, names);
    while (names.data) {
        buffer_append_char(out, '\n');
        append_value(out, span_cut(&names, ','), request);
    }
}

void variant_append(struct buffer *out, const struct fields *response,
                    const struct request *request)
{
    char storage[128];
    struct buffer names = BUFFER_IN(storage);
    if (request->has_claims)
        buffer_append(&names, CLAIMS);
    struct field_cursor cursor = fields_open(response, FIELD_VARY);
    for (struct span name; cursor_next_member(&cursor, &name);) {
        if (names.length > 0)
            buffer_append_char(&names, ',');
        buffer_append_lower(&names, name);
    }
    if (names.failed)
        out->failed = true;
    else if (names.length > 0)
        append_variant(out, buffer_span(&names), request);
    buffer_free(&names);
}

static struct span names_of(struct span variant)
{
    return span_cut(&variant, '\n');
}

bool variants_are_exclusive(struct span a, struct span b)
{
    return !variant_is_part(a) && span_equal(names_of(a), names_of(b));
}

static bool ignores_claims(const struct selector *selector, struct span variant)
{
    return selector->request->has_claims && !span_skip(&variant, CLAIMS);
}

bool selector_matches(struct selector *selector, struct span variant)
{
    if (variant_is_part(variant) && !part_suits(variant, selector->request))
        return false;
    variant = variant_without_mark(variant);
    if (ignores_claims(selector, variant))
        return false;
    if (variant.length == 0)
        return true;
    struct buffer *own = &selector->variant;
    if (!span_equal(names_of(variant), names_of(buffer_span(own)))) {
        buffer_clear(own);
        append_variant(own, names_of(variant), selector->request);
    }
    return !own->failed && span_equal(variant, buffer_span(own));
}

/* The one name that outweighs all others in a line of preferences, or absent. */
static struct span first_choice(struct span line)
{
    if (!span_skip(&line, SPAN("~")))
        return SPAN_ABSENT;
    struct span weight = span_cut(&line, ',');
    struct span name = span_cut(&weight, ';');
    struct span next_weight = span_cut(&line, ',');
    bool tied = span_cut(&next_weight, ';').length > 0 && span_equal(weight, next_weight);
    return tied || span_equal(weight, SPAN("0")) ? SPAN_ABSENT : name;
}

static bool is_first_choice(struct span name, struct span line, const struct fields *response)
{
    enum field_id id = field_identify(name);
    struct span choice = first_choice(line);
    if (choice.length == 0 || (id != FIELD_ACCEPT_ENCODING && id != FIELD_ACCEPT_LANGUAGE))
        return false;
    struct field_cursor cursor = fields_open(
        response, id == FIELD_ACCEPT_ENCODING ? FIELD_CONTENT_ENCODING : FIELD_CONTENT_LANGUAGE);
    struct span offered;
    return cursor_next_member(&cursor, &offered) && span_equal_nocase(offered, choice) &&
           !cursor_next_member(&cursor, &offered);
}

bool selector_prefers(const struct selector *selector, struct span variant,
                      const struct fields *response)
{
    if (selector->variant.failed || variant_is_part(variant) || ignores_claims(selector, variant))
        return false;
    struct span own = buffer_span(&selector->variant);
    span_cut(&own, '\n');
    for (struct span names = span_cut(&variant, '\n'); names.data;) {
        struct span name = span_cut(&names, ',');
        struct span line = span_cut(&own, '\n');
        if (!span_equal(line, span_cut(&variant, '\n')) && !is_first_choice(name, line, response))
            return false;
    }
    return true;
}
