#include "rules/location.h"

#include "rules/key.h"

/* An absolute or scheme-relative URL within a field's value. */
struct url {
    struct span before;
    bool secure;
    struct authority authority;
    struct span rest;
};

static bool url_parse(struct span text, bool default_secure, struct url *url)
{
    struct span authority;
    if (span_skip(&text, SPAN("//"))) {
        url->secure = default_secure;
        authority = uri_take_authority(&text);
    } else if (!uri_take_origin(&text, &url->secure, &authority)) {
        return false;
    }
    url->rest = text;
    return authority_parse(authority, &url->authority);
}

static bool find_url(const struct field *field, bool default_secure, struct url *url)
{
    struct span text = field->value;
    if (span_equal_nocase(field->name, SPAN("Refresh"))) { /* as in: 5; url="http://host/" */
        span_cut(&text, '=');
        text = span_trim(text);
        if (!span_skip(&text, SPAN("\"")))
            span_skip(&text, SPAN("'"));
    } else if (field->id != FIELD_LOCATION && field->id != FIELD_CONTENT_LOCATION) {
        return false;
    }
    if (!text.data)
        return false;
    url->before = span_between(field->line.data, text.data);
    return url_parse(text, default_secure, url);
}

/* Whether one of the origin's servers has the URL's port and, unless `any_host`, its host. */
static bool names_server(const struct url *url, const struct origin_names *origin, bool any_host)
{
    for (size_t i = 0; i < origin->servers->count; i++) {
        struct url server;
        if (url_parse(span_of(origin->servers->items[i]), false, &server) &&
            authority_port(server.authority, server.secure) ==
                authority_port(url->authority, url->secure) &&
            (any_host || span_equal_nocase(server.authority.host, url->authority.host)))
            return true;
    }
    return false;
}

static bool is_public(struct span host, const struct request *request,
                      const struct origin_names *origin)
{
    for (size_t i = 0; i < origin->public_hosts->count; i++) {
        if (span_equal_nocase(host, span_of(origin->public_hosts->items[i])))
            return true;
    }
    return span_equal_nocase(host, request->authority.host);
}

static bool names_origin(const struct url *url, const struct request *request,
                         const struct origin_names *origin)
{
    struct authority sent = request->authority;
    if (origin->host && !authority_parse(span_of(origin->host), &sent))
        return false;
    bool is_host_sent = span_equal_nocase(url->authority.host, sent.host);
    uint16_t port = authority_port(url->authority, url->secure);
    bool has_default_port = port == authority_port((struct authority){0}, url->secure);
    /* Some servers add their own port to whatever Host they were sent. */
    if (is_host_sent && !has_default_port && names_server(url, origin, true))
        return true;
    /* An origin that got the client's Host and names another host does so on purpose. */
    if (!origin->host || is_public(url->authority.host, request, origin))
        return false;
    return (is_host_sent && (has_default_port || port == authority_port(sent, url->secure))) ||
           names_server(url, origin, false);
}

/* The origin is redirecting to https if it names https although it was asked in the clear, or names
 * the very URL that it was asked for. Otherwise the scheme only reflects how Larder reached it. */
static bool wants_https(const struct url *url, const struct request *request,
                        const struct origin_names *origin)
{
    return url->secure && (!origin->secure || span_equal(url->rest, request->target));
}

static void append_rewritten(struct buffer *out, const struct url *url,
                             const struct request *request, const struct origin_names *origin)
{
    struct authority authority = request->authority;
    bool secure = request->secure || wants_https(url, request, origin);
    if (secure != request->secure)
        authority.port = SPAN("");
    buffer_append(out, url->before);
    key_append_origin(out, secure, authority);
    buffer_append(out, url->rest);
    buffer_append(out, SPAN("\r\n"));
}

void locations_rewrite(struct buffer *out, const struct fields *response,
                       const struct request *request, const struct origin_names *origin)
{
    const char *copied = response->text.data;
    struct span rest = request->authority.host.length > 0 ? response->text : SPAN("");
    for (struct field field; field_next(&rest, &field);) {
        struct url url;
        if (!find_url(&field, origin->secure, &url) || !names_origin(&url, request, origin))
            continue;
        buffer_append(out, span_between(copied, field.line.data));
        append_rewritten(out, &url, request, origin);
        copied = field.line.data + field.line.length;
    }
    if (copied != response->text.data)
        buffer_append(out, span_after(response->text, (size_t)(copied - response->text.data)));
}
