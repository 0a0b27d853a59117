#include "cluster/own_section.h"

#include "base/log.h"

static bool accepts(const struct address *listener, const struct address *address)
{
    char host[INET6_ADDRSTRLEN];
    address_format_host(listener, host);
    bool takes_any = strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0;
    return takes_any ? address_port(listener) == address_port(address)
                     : address_equal(listener, address);
}

/* Host names are given the benefit of the doubt. */
static bool may_listen_at(struct span authority, const struct address_list *listeners)
{
    struct address address;
    if (address_parse(authority, &address))
        return true;
    for (size_t i = 0; i < listeners->count; i++) {
        if (accepts(&listeners->items[i], &address))
            return true;
    }
    return false;
}

static void check(const char *setting, const char *url, const char *section,
                  const struct address_list *plain, const struct address_list *secure)
{
    struct span authority = span_of(url);
    bool is_secure = span_skip(&authority, SPAN("https://"));
    span_skip(&authority, SPAN("http://"));
    if (!may_listen_at(authority, is_secure ? secure : plain))
        log_line("this node does not listen where its [node] section says, at %s = %s: other nodes "
                 "cannot reach it unless that is added to %s under [%s], or is passed on to it",
                 setting, url, is_secure ? "listen_tls" : "listen", section);
}

void own_section_check(const struct config *config)
{
    const struct node_settings *node = &config->cluster.nodes[config->cluster.self];
    check("address", node->address, "server", &config->server.listen, &config->server.listen_tls);
    check("admin", node->admin, "admin", &config->admin.listen, &config->admin.listen_tls);
}
