/* The fields that decide caching, and the URLs, patterns and requests that make keys and purges.
 *
 * The input has up to four sections, separated by form feeds: a response's fields, a request's,
 * another request's, and a URL or a pattern. Fields are lines that end in LF. */
#include "base/duration.h"
#include "http/date.h"
#include "messages.h"
#include "rules/compression.h"
#include "rules/pattern.h"
#include "rules/purge_request.h"
#include "rules/storable.h"
#include "rules/tags.h"
#include "rules/validation.h"
#include "rules/variant_choice.h"

#define NOW (20000 * DAY)

static char tracking[] = "utm_*";
static char session[] = "s*id*";

static const struct cache_policy policy = {
    .cache = true,
    .ttl = DURATION_UNSET,
    .default_ttl = DURATION_UNSET,
    .max_ttl = DURATION_UNSET,
    .client_refresh = CLIENT_REFRESH_HONOR,
    .bypass_cookies = {(char *[]){session}, 1},
    .ignore_query = {(char *[]){tracking}, 1},
    .sort_query = true,
    .max_object_size = MIB,
};

/* Freshness. */

static struct directives directives_in(const struct fields *fields)
{
    struct directives directives;
    struct name_set withheld = {0};
    directives_of_response(&directives, fields, &withheld);
    name_set_free(&withheld);
    return directives;
}

/* Nothing that comes before it in the field may hide `private`. */
static void require_private_is_seen(const struct fields *response)
{
    struct buffer *line = new_buffer();
    buffer_append(line, SPAN("Cache-Control: "));
    buffer_append(line, fields_get(response, FIELD_CACHE_CONTROL));
    buffer_append(line, SPAN(", private\r\n"));
    require(directives_in(&(struct fields){.text = buffer_span(line)}).is_private);
}

static void check_freshness(const struct fields *fields, const struct request *request)
{
    struct response response = {.status = 200, .fields = *fields};
    struct directives directives = directives_in(fields);
    struct freshness freshness = freshness_read(&response, &directives, &policy, NOW, NOW + 1);
    require(freshness.generated_at <= NOW);
    require(MIN(freshness.stale_if_error, freshness.stale_while_revalidate) >= SECONDS_UNSET);
    require(!directives.targeted || fields_have(fields, FIELD_CDN_CACHE_CONTROL));

    struct cache_request cache_request;
    cache_request_read(&cache_request, request, &policy);
    if (storable_judge(&response, &directives, &freshness, request, &cache_request, NOW) ==
        REFUSAL_NONE)
        require(!directives.is_private && !fields_have(fields, FIELD_SET_COOKIE) &&
                !fields_list_has(fields, FIELD_VARY, SPAN("*")));
    if (freshness_judge(&freshness, &cache_request, NOW + MINUTE) == REUSE_FRESH)
        require(freshness.lifetime > 60 && !directives.no_cache &&
                !cache_request.directives.no_cache);
    require(!policy_bypass(&policy, request) || fields_have(&request->fields, FIELD_COOKIE));
}

static void check_dates(struct span lines)
{
    int64_t time;
    for (struct field field; field_next(&lines, &field);) {
        if (!date_parse(exact_copy(field.value), &time))
            continue;
        struct buffer *line = new_buffer();
        date_field_append(line, time);
        int64_t again;
        struct fields written = {.text = buffer_span(line)};
        require(date_parse(fields_get(&written, FIELD_DATE), &again) && again == time);
    }
}

/* Variants. */

static struct span variant_for(const struct fields *response, const struct request *request)
{
    struct buffer *variant = new_buffer();
    variant_append(variant, response, request);
    return exact_copy(buffer_span(variant));
}

static void require_same_credentials(const struct fields *response, const struct request *a,
                                     const struct request *b)
{
    static const enum field_id personal[] = {FIELD_COOKIE, FIELD_AUTHORIZATION};
    for (size_t i = 0; i < COUNT_OF(personal); i++) {
        if (fields_list_has(response, FIELD_VARY, field_name(personal[i])))
            require(span_equal(fields_get(&a->fields, personal[i]),
                               fields_get(&b->fields, personal[i])));
    }
}

static void check_vary(const struct fields *response, const struct request *first,
                       const struct request *second)
{
    if (!vary_is_usable(response))
        return;
    struct span variant = variant_for(response, first);
    struct vary_matcher own = {.request = first};
    struct vary_matcher other = {.request = second};
    struct buffer *head = new_buffer();
    status_line_append(head, 200, SPAN("OK"));
    buffer_append(head, response->text);
    require(variant_is_acceptable(&own, variant, buffer_span(head)));
    bool accepts = variant_is_acceptable(&other, variant, buffer_span(head));
    require(accepts || !span_equal(variant, variant_for(response, second)));
    if (accepts)
        require_same_credentials(response, first, second);
    buffer_free(&own.variant);
    buffer_free(&other.variant);

    for (span_cut(&variant, '\n'); variant.data;) {
        struct buffer *shown = new_buffer();
        variant_line_format(span_cut(&variant, '\n'), shown);
        require(is_one_line(buffer_span(shown)));
    }
}

/* Validators, codings and tags. */

static void check_validation(const struct fields *stored, const struct request *request,
                             const struct fields *not_modified)
{
    struct buffer *lines = new_buffer();
    validators_append(lines, stored);
    require_field_lines(buffer_span(lines));
    if (client_is_current(&request->fields, stored))
        require(fields_have(&request->fields, FIELD_IF_NONE_MATCH) ||
                fields_have(&request->fields, FIELD_IF_MODIFIED_SINCE));
    if (same_representation(stored, not_modified))
        require(freshen_applies(stored, not_modified));

    buffer_clear(lines);
    freshen_merge(lines, stored, not_modified);
    struct fields merged = {.text = buffer_span(lines)};
    require_field_lines(merged.text);
    require(span_equal(fields_get(&merged, FIELD_ETAG), fields_get(stored, FIELD_ETAG)));
    require(span_equal(fields_get(&merged, FIELD_CONTENT_ENCODING),
                       fields_get(stored, FIELD_CONTENT_ENCODING)));
}

static void check_compression(const struct fields *response, const struct request *request)
{
    struct buffer *lines = new_buffer();
    compression_rewrite_request(lines, request, compression_rewritten_fields(request));
    require_field_lines(buffer_span(lines));

    enum coding coding = coding_choose(&request->fields);
    if (coding == CODING_IDENTITY || !response_is_compressible(200, response, LENGTH_UNKNOWN))
        return;
    require(fields_have(&request->fields, FIELD_ACCEPT_ENCODING));
    struct buffer *plain = new_buffer();
    struct buffer *head = new_buffer();
    status_line_append(plain, 200, SPAN("OK"));
    buffer_append(plain, response->text);
    coded_head_append(head, buffer_span(plain), coding);
    struct fields coded = head_fields(buffer_span(head));
    require_field_lines(coded.text);
    require(span_equal(fields_get(&coded, FIELD_CONTENT_ENCODING), coding_name(coding)));
    require(!fields_have(response, FIELD_ETAG) || !same_representation(response, &coded));
}

static void check_tags(const struct fields *response)
{
    struct tag_cursor cursor = tags_open(response);
    for (struct span tag; tags_next(&cursor, &tag);) {
        require(tag.length > 0 && span_within(tag, response->text) && is_one_line(tag));
        require(!span_contains(tag, ' ') && !span_contains(tag, ','));
    }
}

/* URLs and patterns. */

static void check_escapes(struct span text)
{
    struct buffer *encoded = new_buffer();
    struct buffer *decoded = new_buffer();
    percent_encode(encoded, text, "%");
    percent_decode(decoded, exact_copy(buffer_span(encoded)));
    require(is_one_line(buffer_span(encoded)) && span_equal(buffer_span(decoded), text));

    struct buffer *lenient = new_buffer();
    path_append_lenient(lenient, text);
    struct span path = buffer_span(lenient);
    require(!path_is_plain(text) || span_equal(path, text));
    if (span_starts(text, SPAN("/")))
        require(span_starts(path, SPAN("/")) && !span_has(path, SPAN("/../")) &&
                !span_has(path, SPAN("//")) && !span_contains(path, '\\'));
}

static void check_key(const struct request *request, struct span reference)
{
    struct buffer *resolved = new_buffer();
    if (!reference_resolve(resolved, request, reference))
        return;
    struct span target = exact_copy(buffer_span(resolved));
    require(span_starts(target, SPAN("/")) && !span_contains(target, '#'));
    require(!span_has(target_path(target), SPAN("/../")));
    if (span_contains(target, ' ')) /* no request's target has one */
        return;

    struct buffer *key = new_buffer();
    key_append(key, request, target, &policy);
    struct key_parts parts = key_split(exact_copy(buffer_span(key)));
    require(span_equal(parts.host, request->authority.host));
    require(span_equal(target_path(parts.target), target_path(target)));
    struct buffer *again = new_buffer();
    key_append(again, request, parts.target, &policy);
    require(span_equal(buffer_span(again), buffer_span(key)));
}

static struct span anchored_pattern(struct span literal)
{
    struct buffer *pattern = new_buffer();
    buffer_append_char(pattern, '^');
    for (size_t i = 0; i < literal.length; i++) {
        if (!ascii_is_alphanumeric(literal.data[i]))
            buffer_append_char(pattern, '\\');
        buffer_append_char(pattern, literal.data[i]);
    }
    buffer_append_char(pattern, '$');
    return exact_copy(buffer_span(pattern));
}

static void check_patterns(struct span text)
{
    struct buffer *literal = new_buffer();
    if (pattern_read_target(text, literal) != PATTERN_UNSUPPORTED) {
        struct buffer *again = new_buffer();
        require(span_starts(buffer_span(literal), SPAN("/")));
        require(pattern_read_target(anchored_pattern(buffer_span(literal)), again) ==
                PATTERN_EXACT);
        require(span_equal(buffer_span(again), buffer_span(literal)));
    }
    struct buffer *tags = new_buffer();
    if (pattern_read_tags(text, tags))
        require(tags->length == 0 || tags->data[tags->length - 1] == ' ');

    struct span prefix = text;
    bool is_open = pattern_take_wildcard(&prefix);
    require(span_starts(text, prefix) && is_open == (prefix.length < text.length));
    require(span_matches_glob(text, text));
}

static void require_tag_list(struct span list)
{
    require(is_one_line(list) && !span_contains(list, ','));
    require(list.length == 0 || list.data[list.length - 1] == ' ');
}

/* No request may be taken for a wider purge than its fields ask for. */
static void check_purge_request(struct request request, struct span target)
{
    request.target = target;
    struct purge_request order;
    const struct local_response *error = purge_request_read(&order, &request);
    require(!error || error->status == 400);
    if (!error) {
        require_tag_list(buffer_span(&order.tags));
        require_tag_list(buffer_span(&order.soft_tags));
        require(order.scope < SCOPE_TAGS ? order.tags.length + order.soft_tags.length == 0
                                         : order.target.length == 0);
        require(!order.warning || order.warning->status == 400);
    }
    if (request.fields.text.length == 0) {
        bool is_open = order.target.length < target.length;
        require(!is_open || span_contains(span_after(target, order.target.length), '*'));
        require(!error && !order.soft && span_equal(order.literal, target));
        require(span_starts(target, buffer_span(&order.target)));
        require(order.scope == (is_open ? SCOPE_PREFIX : SCOPE_URL));
    }
    purge_request_free(&order);
}

void fuzz_caching(struct span input)
{
    struct fields response = fields_from(take_section(&input));
    struct request first = request_with(take_section(&input));
    struct request second = request_with(take_section(&input));
    struct span text = exact_copy(input);

    require_private_is_seen(&response);
    check_freshness(&response, &first);
    check_dates(response.text);
    check_vary(&response, &first, &second);
    first.has_forwarded_extras = second.has_forwarded_extras = true;
    check_vary(&response, &first, &second);
    check_validation(&response, &first, &second.fields);
    check_compression(&response, &first);
    check_tags(&response);
    check_escapes(text);
    check_key(&first, text);
    check_patterns(text);
    check_purge_request(first, text);
}
