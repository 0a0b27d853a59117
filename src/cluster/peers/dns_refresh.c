#include "cluster/peers/dns_refresh.h"

#include "base/duration.h"
#include "http/uri.h"

#define RESOLVE_INTERVAL (30 * SECOND)

/* libcurl resolves these names itself (RFC 6761 section 6.3). */
static bool is_localhost(struct span host)
{
    const char *dot = memrchr(host.data, '.', host.length);
    return span_equal_nocase(dot ? span_after(host, dot + 1 - host.data) : host, SPAN("localhost"));
}

static bool needs_lookup(struct span url)
{
    bool secure;
    struct span text;
    struct authority authority;
    struct address address;
    return uri_take_origin(&url, &secure, &text) && authority_parse(text, &authority) &&
           !address_parse_ip(authority.host, &address) && !is_localhost(authority.host);
}

bool dns_refresh_start(struct pool **names, struct cluster *cluster, const char *owner,
                       const char *url)
{
    if (!needs_lookup(span_of(url)))
        return true;
    const struct pool_settings settings = {.owner = owner, .resolve_interval = RESOLVE_INTERVAL};
    *names =
        pool_create(&(struct string_list){.items = (char **)&url, .count = 1}, &settings, NULL);
    return *names && monitor_watch(cluster->proxy->monitor, *names);
}

void dns_refresh_stop(struct pool *names)
{
    monitor_unwatch(names);
    pool_release(names);
}
