#include "rules/vary.h"

#include "http/forwarded.h"
#include "rules/partial.h"

#define PREFERENCE_LIMIT 32

/* The implied name for forwarded extras. It comes first, and cannot be the name of a field. */
#define FORWARDED_EXTRAS SPAN(":forwarded")

/* The lines of every request that asks for gzip, and of every one that refuses all codings. */
#define GZIP_LINE SPAN("~gzip,")
#define IDENTITY_LINE SPAN("~identity,")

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
        if (sorted[i].weight < FULL_WEIGHT) {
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
    if (span_equal(name, FORWARDED_EXTRAS)) {
        if (request->has_forwarded_extras)
            forwarded_append_extras(out, request);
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

/* The rest of the line keeps one leading byte, where the '~' was, so that a name may itself begin
 * with '~'. */
bool variant_line_next(struct span *line, struct preference *preference)
{
    const char *end = line->length > 0 ? memchr(line->data + 1, ',', line->length - 1) : NULL;
    if (!end || line->data[0] == '=')
        return false;
    struct span member = span_between(line->data + 1, end);
    *line = span_after(*line, 1 + member.length);
    uint64_t weight;
    preference->name = span_cut(&member, ';');
    preference->weight = span_to_number(member, &weight) ? MIN(weight, FULL_WEIGHT) : FULL_WEIGHT;
    return true;
}

void variant_line_format(struct span line, struct buffer *out)
{
    struct span separator = SPAN("");
    if (span_skip(&line, SPAN("="))) {
        for (; line.length > 0; separator = SPAN(", ")) {
            buffer_append(out, separator);
            buffer_append(out, span_cut(&line, '\r'));
        }
    }
    for (struct preference listed; variant_line_next(&line, &listed); separator = SPAN(", ")) {
        buffer_append(out, separator);
        buffer_append(out, listed.name);
        if (listed.weight < FULL_WEIGHT)
            buffer_printf(out, ";q=%g", (double)listed.weight / FULL_WEIGHT);
    }
}

/* Appends the request's whole Accept-Encoding, in a form that cannot be confused with GZIP_LINE. */
static void append_listed_codings(struct buffer *out, const struct request *request)
{
    size_t start = out->length;
    append_value(out, VARY_CODINGS, request);
    if (!out->failed && span_equal(span_after(buffer_span(out), start), GZIP_LINE)) {
        out->length = start;
        buffer_append(out, SPAN("=gzip\r"));
    }
}

/* `coded` is the response if it has a coding. If the request did not accept that coding, the line
 * is the request's whole list, so that the response is not served to every request for gzip. */
static void append_coding_line(struct buffer *out, struct vary_matcher *matcher,
                               const struct fields *coded)
{
    const struct request *request = matcher->request;
    struct accepted_codings *accepted = &matcher->codings;
    matcher->varies_by_coding = true;
    *accepted =
        codings_accepted(request->ignores_accept_encoding ? &(struct fields){0} : &request->fields);
    if (!accepted->is_stated)
        return;
    if (coded && coding_least_preferred(accepted, &request->fields, coded).weight > 0 &&
        append_preferences(out, fields_open(coded, FIELD_CONTENT_ENCODING)))
        return;
    if (!coded && accepted->asks_for_gzip)
        buffer_append(out, GZIP_LINE);
    else if (!coded && !accepted->wants_coding && accepted->weights[CODING_IDENTITY] > 0)
        buffer_append(out, IDENTITY_LINE);
    else
        append_listed_codings(out, request);
}

static void append_variant(struct buffer *out, struct span names, struct vary_matcher *matcher,
                           const struct fields *coded)
{
    buffer_append(out, names);
    while (names.data) {
        struct span name = span_cut(&names, ',');
        buffer_append_char(out, '\n');
        if (span_equal(name, VARY_CODINGS))
            append_coding_line(out, matcher, coded);
        else
            append_value(out, name, matcher->request);
    }
}

static void append_name(struct buffer *names, struct span name)
{
    if (names->length > 0)
        buffer_append_char(names, ',');
    buffer_append_lower(names, name);
}

void variant_append(struct buffer *out, const struct fields *response,
                    const struct request *request)
{
    char storage[128];
    struct buffer names = BUFFER_IN(storage);
    if (request->has_forwarded_extras)
        append_name(&names, FORWARDED_EXTRAS);
    struct field_cursor cursor = fields_open(response, FIELD_VARY);
    for (struct span name; cursor_next_member(&cursor, &name);)
        append_name(&names, name);
    bool is_coded = response_is_coded(response);
    if (is_coded && !fields_list_has(response, FIELD_VARY, VARY_CODINGS))
        append_name(&names, VARY_CODINGS);
    if (names.failed)
        out->failed = true;
    else if (names.length > 0)
        append_variant(out, buffer_span(&names), &(struct vary_matcher){.request = request},
                       is_coded ? response : NULL);
    buffer_free(&names);
}

static struct span names_of(struct span variant)
{
    return span_cut(&variant, '\n');
}

bool variant_varies(struct span variant)
{
    return variant_without_mark(variant).length > 0;
}

bool variants_vary_alike(struct span a, struct span b)
{
    return span_equal(names_of(variant_without_mark(a)), names_of(variant_without_mark(b)));
}

/* Returns the variant's line for a field, or absent if it does not vary by that field. */
static struct span line_for(struct span variant, struct span name)
{
    for (struct span names = span_cut(&variant, '\n'); names.data;) {
        struct span line = span_cut(&variant, '\n');
        if (span_equal(span_cut(&names, ','), name))
            return line;
    }
    return SPAN_ABSENT;
}

void variant_ask_for_coding(struct span variant, struct request *request, struct buffer *storage)
{
    struct span line = line_for(variant_without_mark(variant), VARY_CODINGS);
    if (!line.data)
        return;
    fields_copy(storage, request->fields.text, FIELD_BIT(ACCEPT_ENCODING));
    if (line.length > 0) {
        buffer_append(storage, SPAN("Accept-Encoding: "));
        variant_line_format(line, storage);
        buffer_append(storage, SPAN("\r\n"));
    }
    if (!storage->failed)
        request->fields = (struct fields){.text = buffer_span(storage)};
}

bool request_lists_codings(const struct request *request, struct span line)
{
    char storage[128];
    struct buffer listed = BUFFER_IN(storage);
    append_listed_codings(&listed, request);
    bool same = !listed.failed && span_equal(buffer_span(&listed), line);
    buffer_free(&listed);
    return same;
}

enum vary_match vary_matcher_compare(struct vary_matcher *matcher, struct span variant)
{
    const struct request *request = matcher->request;
    if (!request)
        return span_equal(variant, matcher->only) ? VARY_MATCH_EXACT : VARY_MATCH_NONE;
    if (variant_is_part(variant) && !part_satisfies(variant, request))
        return VARY_MATCH_NONE;
    variant = variant_without_mark(variant);
    if (request->has_forwarded_extras &&
        !span_skip(&(struct span){variant.data, variant.length}, FORWARDED_EXTRAS))
        return VARY_MATCH_NONE;
    if (variant.length == 0)
        return VARY_MATCH_EXACT;
    struct buffer *own = &matcher->variant;
    struct span names = names_of(variant);
    if (!span_equal(names, names_of(buffer_span(own)))) {
        buffer_clear(own);
        matcher->varies_by_coding = false;
        matcher->codings = (struct accepted_codings){0};
        append_variant(own, names, matcher, NULL);
    }
    if (own->failed)
        return VARY_MATCH_NONE;
    return span_equal(variant, buffer_span(own)) ? VARY_MATCH_EXACT : VARY_MATCH_NAMES_ONLY;
}
