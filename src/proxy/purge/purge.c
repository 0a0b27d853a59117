#include "proxy/purge/purge.h"

#include "base/address.h"
#include "rules/tags.h"

static const struct local_response too_many_purges = LOCAL_RESPONSE_INIT(
    503, "too-many-purges", "The site's earlier purges have yet to be swept. Try again later.");

static const struct local_response *enter(const struct purge_target *purge_target,
                                          const struct purge *purge)
{
    return purge_bus_publish(purge_target->purge_bus, purge_target->site->name,
                             purge_target->tenant->cache, purge)
               ? NULL
               : OUT_OF_MEMORY;
}

/* URLs and prefixes. */

/* The purges that one order makes for a host. */
struct url_purges {
    const struct purge_target *purge_target;
    struct span host;
    bool soft;
    struct buffer entered; /* a line for each: its kind in a byte, and its text in normal form */
    bool failed;
};

/* Appends the text with the same escapes, whichever it came with. */
static void append_reencoded(struct buffer *out, struct span text, const char *escaped)
{
    struct buffer decoded = {0};
    percent_decode(&decoded, text);
    percent_encode(out, buffer_span(&decoded), escaped);
    out->failed |= decoded.failed;
    buffer_free(&decoded);
}

static bool is_covered(struct span entered, enum purge_kind kind, struct span text)
{
    while (entered.length > 0) {
        bool is_prefix = entered.data[0] == PURGE_PREFIX;
        entered = span_after(entered, 1);
        struct span rest = text;
        if (span_skip(&rest, span_cut(&entered, '\n')) &&
            (is_prefix || (kind == PURGE_URL && rest.length == 0)))
            return true;
    }
    return false;
}

/* Most spellings come to the same purge, which should be saved and spread only once. */
static void enter_once(struct url_purges *purges, enum purge_kind kind, struct span text)
{
    struct buffer normal = {0};
    append_reencoded(&normal, text, "%");
    if (normal.failed || !is_covered(buffer_span(&purges->entered), kind, buffer_span(&normal))) {
        purges->failed |=
            enter(purges->purge_target,
                  &(struct purge){kind, purges->soft, purges->host, .text = text}) != NULL;
        buffer_printf(&purges->entered, "%c%.*s\n", kind, SPAN_ARGS(buffer_span(&normal)));
    }
    purges->failed |= normal.failed;
    buffer_free(&normal);
}

static void append_as_keyed(struct buffer *out, const struct site *site, struct span target)
{
    key_append_target(out, target, site_literal_policy(site, target_path(target)));
}

static void enter_spelling(struct url_purges *purges, enum purge_kind kind, struct span target)
{
    const struct site *site = purges->purge_target->site;
    struct span path = target_path(target);
    struct buffer keyed = {0};
    append_as_keyed(&keyed, site, target);
    if (kind == PURGE_PREFIX) {
        /* Keys that drop or sort parameters need not begin as their URLs did. */
        bool is_rearranged =
            target.length > path.length && (site_literal_policy(site, path)->sort_query ||
                                            !span_equal(buffer_span(&keyed), target));
        enter_once(purges, kind, is_rearranged ? span_first(target, path.length + 1) : target);
    }
    if (!keyed.failed)
        enter_once(purges, PURGE_URL, buffer_span(&keyed));
    purges->failed |= keyed.failed;
    buffer_free(&keyed);
}

/* How clients write a URL. The ledger sees through escapes, but `ignore_query`, `sort_query` and
 * the patterns of paths do not, and in a query a space has two forms. */
static const struct spelling_style {
    struct span space;
    const char *escaped;
} styles[] = {{SPAN_INIT("%20"), "%#"}, {SPAN_INIT("+"), "%#[]"}};

/* Also without a fragment, dot segments or blanks at the end, as a browser would send it. */
static void append_in_style(struct buffer *out, enum purge_kind kind, struct span target,
                            const struct spelling_style *style)
{
    struct span query = span_trim(span_cut(&target, '#'));
    struct span path = span_cut(&query, '?');
    struct buffer text = {0};
    /* A prefix's last dot may begin a name. */
    if (kind == PURGE_PREFIX && path.length > 0 && path.data[path.length - 1] == '.')
        buffer_append(&text, path);
    else
        target_resolve(&text, SPAN("/"), path);
    if (query.data)
        buffer_append_char(&text, '?');
    while (query.length > 0) {
        if (span_skip(&query, SPAN("+")) || span_skip(&query, SPAN("%20")) ||
            span_skip(&query, SPAN(" "))) {
            buffer_append(&text, style->space);
        } else {
            buffer_append_char(&text, query.data[0]);
            query = span_after(query, 1);
        }
    }
    append_reencoded(out, buffer_span(&text), style->escaped);
    out->failed |= text.failed;
    buffer_free(&text);
}

/* The ledger compares decoded bytes, none of which begins with half an escape. */
static struct span without_half_escape(struct span prefix)
{
    size_t end = prefix.length;
    if (end > 0 && ascii_hex_value(prefix.data[end - 1]) >= 0)
        end--;
    return end > 0 && prefix.data[end - 1] == '%' ? span_first(prefix, end - 1) : prefix;
}

static void enter_spellings(struct url_purges *purges, enum purge_kind kind, struct span target)
{
    if (kind == PURGE_PREFIX)
        target = without_half_escape(target);
    enter_spelling(purges, kind, target);
    for (size_t i = 0; i < COUNT_OF(styles); i++) {
        struct buffer spelling = {0};
        append_in_style(&spelling, kind, target, &styles[i]);
        if (!spelling.failed)
            enter_spelling(purges, kind, buffer_span(&spelling));
        purges->failed |= spelling.failed;
        buffer_free(&spelling);
    }
}

/* Such a host names the cache, and says nothing of the name under which visitors ask. */
static bool is_address(struct span host)
{
    struct address address;
    return address_parse_ip(host, &address) || span_equal_nocase(host, SPAN("localhost"));
}

static const struct local_response *purge_urls(const struct purge_target *purge_target,
                                               const struct purge_request *wanted, struct span host)
{
    char storage[HOST_LIMIT];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, is_address(host) ? SPAN("") : host);
    struct url_purges purges = {purge_target, buffer_span(&lower), .soft = wanted->soft};
    struct span target = buffer_span(&wanted->target);
    enter_spellings(&purges, wanted->scope == SCOPE_PREFIX ? PURGE_PREFIX : PURGE_URL, target);
    if (wanted->literal.data && !span_equal(wanted->literal, target))
        enter_spellings(&purges, PURGE_URL, wanted->literal);
    buffer_free(&purges.entered);
    return purges.failed ? OUT_OF_MEMORY : wanted->warning;
}

/* Tags. */

static const struct local_response *purge_tags(const struct purge_target *purge_target,
                                               struct span list, bool soft)
{
    const struct local_response *error = BAD_REQUEST("The tag is empty.");
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        if ((error = enter(purge_target,
                           &(struct purge){.kind = PURGE_TAG, .soft = soft, .text = tag})))
            break;
    }
    return error;
}

static const struct local_response *purge_requested_tags(const struct purge_target *purge_target,
                                                         const struct purge_request *wanted)
{
    const struct local_response *error = NULL;
    if (wanted->tags.length > 0 || wanted->soft_tags.length == 0)
        error = purge_tags(purge_target, buffer_span(&wanted->tags), wanted->soft);
    if (!error && wanted->soft_tags.length > 0)
        error = purge_tags(purge_target, buffer_span(&wanted->soft_tags), true);
    return error ? error : wanted->warning;
}

/* Orders. */

static const struct local_response *carry_out(const struct purge_target *purge_target,
                                              const struct purge_request *wanted, struct span host)
{
    if (wanted->scope == SCOPE_ALL)
        return enter(purge_target, &(struct purge){.kind = PURGE_ALL, .soft = wanted->soft});
    if (site_cache_purge_backlog_full(purge_target->tenant->cache))
        return &too_many_purges;
    return wanted->scope == SCOPE_TAGS ? purge_requested_tags(purge_target, wanted)
                                       : purge_urls(purge_target, wanted, host);
}

const struct local_response *purge_by_request(const struct purge_target *purge_target,
                                              const struct request *request)
{
    struct purge_request wanted;
    const struct local_response *error = purge_request_read(&wanted, request);
    if (!error)
        error = carry_out(purge_target, &wanted, request->authority.host);
    purge_request_free(&wanted);
    return error;
}

/* `*host` is left empty for a path. */
static const struct local_response *split_url(struct span url, struct span *host,
                                              struct buffer *target)
{
    struct authority authority = {0};
    struct span text;
    bool secure;
    if (uri_take_origin(&url, &secure, &text)) {
        if (!authority_parse(text, &authority) || authority.host.length == 0)
            return BAD_REQUEST("The URL's host is malformed.");
    } else if (url.length == 0 || url.data[0] != '/') {
        return BAD_REQUEST("Give a path that starts with a slash, or an http or https URL.");
    }
    *host = authority.host;
    if (url.length == 0 || url.data[0] != '/')
        buffer_append_char(target, '/');
    buffer_append(target, url);
    return target->failed ? OUT_OF_MEMORY : NULL;
}

const struct local_response *purge_site(const struct purge_target *purge_target,
                                        enum purge_kind kind, struct span text, bool soft)
{
    struct purge_request wanted = {.soft = soft};
    struct buffer target = {0};
    struct span host = SPAN("");
    const struct local_response *error = NULL;
    if (kind == PURGE_ALL) {
        wanted.scope = SCOPE_ALL;
    } else if (kind == PURGE_TAG) {
        purge_request_set_tags(&wanted, text);
    } else if (!(error = split_url(text, &host, &target))) {
        wanted.scope = kind == PURGE_PREFIX ? SCOPE_PREFIX : SCOPE_URL;
        purge_request_set_target(&wanted, buffer_span(&target));
    }
    if (!error)
        error =
            purge_request_failed(&wanted) ? OUT_OF_MEMORY : carry_out(purge_target, &wanted, host);
    purge_request_free(&wanted);
    buffer_free(&target);
    return error;
}

const struct local_response *purge_locate(struct purge *purge, const struct site *site,
                                          struct span url, struct buffer *storage)
{
    struct buffer target = {0};
    struct span host;
    const struct local_response *error = split_url(span_cut(&url, '#'), &host, &target);
    if (!error) {
        buffer_append_lower(storage, host);
        append_as_keyed(storage, site, buffer_span(&target));
        purge->host = span_first(buffer_span(storage), MIN(host.length, storage->length));
        purge->text = span_after(buffer_span(storage), purge->host.length);
    }
    buffer_free(&target);
    return storage->failed ? OUT_OF_MEMORY : error;
}
