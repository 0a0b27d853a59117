#include "proxy/purge/purge.h"

#include "base/address.h"
#include "proxy/request/pipeline.h"

static const struct local_response *publish(const struct purge_target *to,
                                            const struct purge *purge)
{
    return purge_bus_publish(to->purge_bus, to->site->name, to->tenant->cache, purge)
               ? NULL
               : OUT_OF_MEMORY;
}

/* URLs and prefixes. */

/* The purges that one request makes for a host, one for each spelling of its URL. */
struct url_purges {
    const struct purge_target *to;
    struct span host;
    bool soft;
    struct buffer published; /* a line for each: its kind in a byte, and its text in normal form */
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

static bool is_covered(struct span published, enum purge_kind kind, struct span text)
{
    while (published.length > 0) {
        bool is_prefix = published.data[0] == PURGE_PREFIX;
        published = span_after(published, 1);
        struct span rest = text;
        if (span_skip(&rest, span_cut(&published, '\n')) &&
            (is_prefix || (kind == PURGE_URL && rest.length == 0)))
            return true;
    }
    return false;
}

/* Most spellings come to the same purge, which should be saved and replicated only once. */
static void publish_once(struct url_purges *purges, enum purge_kind kind, struct span text)
{
    struct buffer normal = {0};
    append_reencoded(&normal, text, "%");
    if (normal.failed || !is_covered(buffer_span(&purges->published), kind, buffer_span(&normal))) {
        purges->failed |= publish(purges->to, &(struct purge){kind, purges->soft, purges->host,
                                                              .text = text}) != NULL;
        buffer_printf(&purges->published, "%c%.*s\n", kind, SPAN_ARGS(buffer_span(&normal)));
    }
    purges->failed |= normal.failed;
    buffer_free(&normal);
}

static void publish_spelling(struct url_purges *purges, enum purge_kind kind, struct span target)
{
    struct span path = target_path(target);
    struct buffer storage = {0};
    struct url_route route =
        pipeline_route_url(purges->to->site, &(struct request){.target = target}, &storage);
    if (kind == PURGE_PREFIX) {
        /* Keys that drop or sort parameters need not begin as their URLs did. */
        bool is_rearranged = target.length > path.length &&
                             (route.key_policy->sort_query || !span_equal(route.target, target));
        publish_once(purges, kind, is_rearranged ? span_first(target, path.length + 1) : target);
    }
    if (!storage.failed)
        publish_once(purges, PURGE_URL, route.target);
    purges->failed |= storage.failed;
    buffer_free(&storage);
}

/* The ways in which clients spell a URL. The purge list ignores escapes, but `ignore_query`,
 * `sort_query` and the patterns of paths do not, and a space in a query has two forms. */
static const struct spelling_style {
    struct span space;
    const char *escaped;
} styles[] = {{SPAN_INIT("%20"), "%#"}, {SPAN_INIT("+"), "%#[]"}};

/* Like a browser, this also drops a fragment, dot segments and blanks at the end. */
static void append_in_style(struct buffer *out, enum purge_kind kind, struct span target,
                            const struct spelling_style *style)
{
    struct span query = span_trim(span_cut(&target, '#'));
    struct span path = span_cut(&query, '?');
    struct buffer text = {0};
    /* A dot at the end of a prefix may begin a name such as .git, so it is no dot segment. */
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

/* The purge list compares decoded bytes, so a prefix that ends mid-escape would match nothing. */
static struct span without_half_escape(struct span prefix)
{
    size_t end = prefix.length;
    if (end > 0 && ascii_hex_value(prefix.data[end - 1]) >= 0)
        end--;
    return end > 0 && prefix.data[end - 1] == '%' ? span_first(prefix, end - 1) : prefix;
}

static void publish_spellings(struct url_purges *purges, enum purge_kind kind, struct span target)
{
    if (kind == PURGE_PREFIX)
        target = without_half_escape(target);
    publish_spelling(purges, kind, target);
    for (size_t i = 0; i < COUNT_OF(styles); i++) {
        struct buffer spelling = {0};
        append_in_style(&spelling, kind, target, &styles[i]);
        if (!spelling.failed)
            publish_spelling(purges, kind, buffer_span(&spelling));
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

static const struct local_response *purge_urls(const struct purge_target *to,
                                               const struct purge_request *wanted, struct span host)
{
    char storage[HOST_LIMIT];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, is_address(host) ? SPAN("") : host);
    struct url_purges purges = {to, buffer_span(&lower), .soft = wanted->soft};
    struct span target = buffer_span(&wanted->target);
    publish_spellings(&purges, wanted->scope == SCOPE_PREFIX ? PURGE_PREFIX : PURGE_URL, target);
    if (wanted->literal.data && !span_equal(wanted->literal, target))
        publish_spellings(&purges, PURGE_URL, wanted->literal);
    buffer_free(&purges.published);
    return purges.failed ? OUT_OF_MEMORY : wanted->warning;
}

/* Tags. */

static const struct local_response *purge_tags(const struct purge_target *to, struct span list,
                                               bool soft)
{
    const struct local_response *error = BAD_REQUEST("The tag is empty.");
    for (struct span tag; (tag = span_take_item(&list)).length > 0;) {
        if ((error = publish(to, &(struct purge){.kind = PURGE_TAG, .soft = soft, .text = tag})))
            break;
    }
    return error;
}

static const struct local_response *purge_requested_tags(const struct purge_target *to,
                                                         const struct purge_request *wanted)
{
    const struct local_response *error = NULL;
    if (wanted->tags.length > 0 || wanted->soft_tags.length == 0)
        error = purge_tags(to, buffer_span(&wanted->tags), wanted->soft);
    if (!error && wanted->soft_tags.length > 0)
        error = purge_tags(to, buffer_span(&wanted->soft_tags), true);
    return error ? error : wanted->warning;
}

/* Requests. */

static const struct local_response *carry_out(const struct purge_target *to,
                                              const struct purge_request *wanted, struct span host)
{
    if (wanted->scope == SCOPE_ALL)
        return publish(to, &(struct purge){.kind = PURGE_ALL, .soft = wanted->soft});
    if (site_cache_purge_backlog_full(to->tenant->cache))
        return LOCAL_RESPONSE(503, "too-many-purges",
                              "The site's earlier purges have yet to be swept. Try again later.");
    return wanted->scope == SCOPE_TAGS ? purge_requested_tags(to, wanted)
                                       : purge_urls(to, wanted, host);
}

const struct local_response *purge_by_request(const struct purge_target *to,
                                              const struct request *request)
{
    struct purge_request wanted;
    const struct local_response *error = purge_request_read(&wanted, request);
    if (!error)
        error = carry_out(to, &wanted, request->authority.host);
    purge_request_free(&wanted);
    return error;
}

const struct local_response *purge_response(const struct purge_waiter *waiter,
                                            const struct local_response *warning)
{
    if (waiter->wait.error != 0)
        return LOCAL_RESPONSE(500, "purge-unsaved",
                              "The purge is in force, but could not be saved for after a restart.");
    if (waiter->too_few)
        return LOCAL_RESPONSE(503, "purge-unconfirmed",
                              "The purge is in force here and will spread, but fewer than half of "
                              "the nodes have it.");
    return warning ? warning : LOCAL_RESPONSE(200, "purged", "Purged.");
}

const struct local_response *purge_site(const struct purge_target *to, enum purge_kind kind,
                                        struct span text, bool soft)
{
    struct purge_request wanted = {.soft = soft};
    struct buffer target = {0};
    struct request url = {0};
    const struct local_response *error = NULL;
    if (kind == PURGE_ALL) {
        wanted.scope = SCOPE_ALL;
    } else if (kind == PURGE_TAG) {
        purge_request_set_tags(&wanted, text);
    } else if (!(error = url_parse(&url, text, &target))) {
        wanted.scope = kind == PURGE_PREFIX ? SCOPE_PREFIX : SCOPE_URL;
        purge_request_set_target(&wanted, url.target);
    }
    if (!error)
        error = purge_request_failed(&wanted) ? OUT_OF_MEMORY
                                              : carry_out(to, &wanted, url.authority.host);
    purge_request_free(&wanted);
    buffer_free(&target);
    return error;
}
