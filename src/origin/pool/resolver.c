#include "origin/pool/resolver.h"

#include <netdb.h>

#define BACKGROUND_LOOKUP_LIMIT 32

/* Never stopped, since getaddrinfo cannot be interrupted and must not delay the exit. */
static struct offload_pool threads = OFFLOAD_POOL("lookup", SIZE_MAX, false);
static atomic_uint under_way;

static void add_address(struct dns_result *result, const struct addrinfo *info)
{
    struct address address = {.length = info->ai_addrlen};
    if (info->ai_family != AF_INET && info->ai_family != AF_INET6)
        return;
    memcpy(&address.ipv6, info->ai_addr, MIN(info->ai_addrlen, sizeof address.ipv6));
    for (size_t i = 0; i < result->count; i++) {
        if (address_equal(&result->addresses[i], &address))
            return;
    }
    if (result->count < RESOLVED_ADDRESS_LIMIT)
        result->addresses[result->count++] = address;
}

static void look_up(struct offload *offload)
{
    struct dns_lookup *lookup = CONTAINER_OF(offload, struct dns_lookup, offload);
    struct addrinfo *list = NULL;
    int error =
        getaddrinfo(lookup->host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &list);
    struct dns_result result = {.problem = gai_strerror(error ? error : EAI_NONAME)};
    if (error == 0) {
        for (const struct addrinfo *info = list; info; info = info->ai_next)
            add_address(&result, info);
        freeaddrinfo(list);
    }
    under_way--;
    lookup->done(lookup, &result);
}

bool dns_lookup_start(struct dns_lookup *lookup, bool urgent)
{
    lookup->offload = (struct offload){.work = look_up};
    if ((under_way++ < BACKGROUND_LOOKUP_LIMIT || urgent) &&
        offload_to_pool(&lookup->offload, &threads))
        return true;
    under_way--;
    return false;
}
