#include "front/real_ip.h"

#include "base/address.h"
#include "http/forwarded.h"

/* A hop that is not an IP address becomes "unknown", so that it cannot be taken for the proxy or
 * for a client on a unix socket. */
static struct span checked_address(struct span text)
{
    struct in6_addr ip;
    struct span mapped = text;
    if (span_skip_nocase(&mapped, SPAN("::ffff:")) && ip_parse(AF_INET, mapped, &ip))
        return mapped;
    bool valid = text.length > 0 && (ip_parse(AF_INET, text, &ip) || ip_parse(AF_INET6, text, &ip));
    return valid ? text : SPAN("unknown");
}

void real_ip_apply(struct request *request, const struct network_list *trusted)
{
    if (!networks_contain(trusted, request->client))
        return;
    request->proxy = request->client;
    /* The client is the last hop that is not trusted: it may have forged the earlier hops. */
    struct hop_cursor cursor = hops_open(&request->fields);
    bool first = true;
    for (struct span hop; hops_next(&cursor, &hop); first = false) {
        hop = checked_address(hop);
        if (first || !networks_contain(trusted, hop))
            request->client = hop;
    }
    forwarded_read_scheme(&request->fields, &request->secure);
    request->has_forwarded_extras = forwarded_has_extras(request);
}
