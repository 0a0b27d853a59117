#include "proxy/purge.h"

#include "base/address.h"
#include "rules/tags.h"

static const struct fault too_many_purges = {
    503, "too-many-purges", "The site's earlier purges have yet to be swept. Try again later."};

static const struct fault *enter(const struct purger *purger, const struct purge *purge)
{
    return herald_purge(purger->herald, purger->site->name, purger->tenant->shelf, purge)
               ? NULL
               : OUT_OF_MEMORY;
}

/* URLs and prefixes. */

/* The purges that one order makes for a host. */
struct url_purges {
    const struct purger *purger;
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
        purges->failed |= enter(purges->purger, &(struct purge){kind, purges->soft, purges->host,
                                                                .text = text}) != NULL;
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
    const struct site *site = purges->purger->site;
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

static const struct fault *purge_urls(const struct purger *purger, const struct purge_order *order,
                                      struct span host)
{
    char storage[HOST_LIMIT];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, is_address(host) ? SPAN("") : host);
    struct url_purges purges = {purger, buffer_span(&lower), .soft = order->soft};
    struct span target = buffer_span(&order->target);
    enter_spellings(&purges, order->scope == ORDER_PREFIX ? PURGE_PREFIX : PURGE_URL, target);
    if (order->literal.data && !span_equal(order->literal, target))
        enter_spellings(&purges, PURGE_URL, order->literal);
    buffer_free(&purges.entered);
    return purges.failed ? OUT_OF_MEMORY : order->shortfall;
}

/* Tags. */

static const struct fault *purge_tags(const struct purger *purger, struct span list, bool soft)
{
    const struct fault *fault = BAD_REQUEST("The tag is empty.");
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        if ((fault = enter(purger, &(struct purge){.kind = PURGE_TAG, .soft = soft, .text = tag})))
            break;
    }
    return fault;
}

static const struct fault *purge_ordered_tags(const struct purger *purger,
                                              const struct purge_order *order)
{
    const struct fault *fault = NULL;
    if (order->tags.length > 0 || order->soft_tags.length == 0)
        fault = purge_tags(purger, buffer_span(&order->tags), order->soft);
    if (!fault && order->soft_tags.length > 0)
        fault = purge_tags(purger, buffer_span(&order->soft_tags), true);
    return fault ? fault : order->shortfall;
}

/* Orders. */

static const struct fault *carry_out(const struct purger *purger, const struct purge_order *order,
                                     struct span host)
{
    if (order->scope == ORDER_ALL)
        return enter(purger, &(struct purge){.kind = PURGE_ALL, .soft = order->soft});
    if (shelf_is_swamped(purger->tenant->shelf))
        return &too_many_purges;
    return order->scope == ORDER_TAGS ? purge_ordered_tags(purger, order)
                                      : purge_urls(purger, order, host);
}

const struct fault *purge_by_request(const struct purger *purger, const struct request *request)
{
    if (!networks_contain(&purger->site->purge_from, request->client))
        return FAULT(403, "purge-forbidden", "This address is not in the site's purge_from.");
    struct purge_order order;
    const struct fault *fault = purge_order_read(&order, request);
    if (!fault)
        fault = carry_out(purger, &order, request->authority.host);
    purge_order_free(&order);
    return fault;
}

/* `*host` is left empty for a path. */
static const struct fault *split_url(struct span url, struct span *host, struct buffer *target)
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

const struct fault *purge_site(const struct purger *purger, enum purge_kind kind, struct span text,
                               bool soft)
{
    struct purge_order order = {.soft = soft};
    struct buffer target = {0};
    struct span host = SPAN("");
    const struct fault *fault = NULL;
    if (kind == PURGE_ALL) {
        order.scope = ORDER_ALL;
    } else if (kind == PURGE_TAG) {
        purge_order_set_tags(&order, text);
    } else if (!(fault = split_url(text, &host, &target))) {
        order.scope = kind == PURGE_PREFIX ? ORDER_PREFIX : ORDER_URL;
        purge_order_set_target(&order, buffer_span(&target));
    }
    if (!fault)
        fault = purge_order_failed(&order) ? OUT_OF_MEMORY : carry_out(purger, &order, host);
    purge_order_free(&order);
    buffer_free(&target);
    return fault;
}

const struct fault *purge_locate(struct purge *purge, const struct site *site, struct span url,
                                 struct buffer *storage)
{
    struct buffer target = {0};
    struct span host;
    const struct fault *fault = split_url(span_cut(&url, '#'), &host, &target);
    if (!fault) {
        buffer_append_lower(storage, host);
        append_as_keyed(storage, site, buffer_span(&target));
        purge->host = span_first(buffer_span(storage), MIN(host.length, storage->length));
        purge->text = span_after(buffer_span(storage), purge->host.length);
    }
    buffer_free(&target);
    return storage->failed ? OUT_OF_MEMORY : fault;
}
