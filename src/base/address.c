#include "base/address.h"

#include <arpa/inet.h>

static const char *parse_local(struct span path, struct address *address)
{
    if (path.length == 0)
        return "the socket's path is missing";
    if (span_contains(path, '\0'))
        return "a socket's path cannot have a NUL byte";
    if (path.length >= sizeof address->local.sun_path)
        return "a socket's path can be at most 107 bytes long";
    address->local.sun_family = AF_UNIX;
    memcpy(address->local.sun_path, path.data, path.length);
    address->length = sizeof address->local;
    return NULL;
}

bool ip_parse(int family, struct span text, void *ip)
{
    char string[INET6_ADDRSTRLEN] = "";
    if (text.length >= sizeof string || span_contains(text, '\0'))
        return false;
    memcpy(string, text.data, text.length);
    return inet_pton(family, string, ip) == 1;
}

static const char *parse_host(struct span host, uint16_t port, struct address *address)
{
    if (span_skip(&host, SPAN("["))) {
        struct span ip = span_cut(&host, ']');
        address->ipv6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(port)};
        address->length = sizeof address->ipv6;
        bool valid =
            host.data && host.length == 0 && ip_parse(AF_INET6, ip, &address->ipv6.sin6_addr);
        return valid ? NULL : "the brackets must hold an IPv6 address";
    }
    if (host.length == 0 || span_equal(host, SPAN("*")))
        host = SPAN("0.0.0.0");
    else if (span_equal_nocase(host, SPAN("localhost")))
        host = SPAN("127.0.0.1");
    address->ipv4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
    address->length = sizeof address->ipv4;
    if (!ip_parse(AF_INET, host, &address->ipv4.sin_addr))
        return "the host must be an IPv4 address, an IPv6 address in brackets, localhost or *";
    return NULL;
}

const char *address_parse(struct span text, struct address *address)
{
    memset(address, 0, sizeof *address);
    if (span_skip_nocase(&text, SPAN("unix:")))
        return parse_local(text, address);

    const char *colon = memrchr(text.data, ':', text.length);
    struct span host = span_between(text.data, colon ? colon : text.data);
    uint64_t port;
    if (!span_to_number(span_after(text, colon ? host.length + 1 : 0), &port) || port > UINT16_MAX)
        return "it must end in a port from 0 to 65535, as in 127.0.0.1:8080";
    return parse_host(host, (uint16_t)port, address);
}

uint16_t address_port(const struct address *address)
{
    if (address->any.sa_family == AF_UNIX)
        return 0;
    return ntohs(address->any.sa_family == AF_INET ? address->ipv4.sin_port
                                                   : address->ipv6.sin6_port);
}

bool address_parse_ip(struct span text, struct address *address)
{
    memset(address, 0, sizeof *address);
    return text.length > 0 && (text.data[0] == '[' || ascii_is_digit(text.data[0])) &&
           !parse_host(text, 0, address);
}

void address_set_port(struct address *address, uint16_t port)
{
    if (address->any.sa_family == AF_INET)
        address->ipv4.sin_port = htons(port);
    else if (address->any.sa_family == AF_INET6)
        address->ipv6.sin6_port = htons(port);
}

void address_format_host(const struct address *address, char out[INET6_ADDRSTRLEN])
{
    if (address->any.sa_family == AF_INET)
        inet_ntop(AF_INET, &address->ipv4.sin_addr, out, INET6_ADDRSTRLEN);
    else if (address->any.sa_family == AF_INET6)
        inet_ntop(AF_INET6, &address->ipv6.sin6_addr, out, INET6_ADDRSTRLEN);
    else
        memcpy(out, "unix", sizeof "unix");
}

void address_format(const struct address *address, struct buffer *out)
{
    char host[INET6_ADDRSTRLEN];
    address_format_host(address, host);
    if (address->any.sa_family == AF_INET)
        buffer_printf(out, "%s:%u", host, address_port(address));
    else if (address->any.sa_family == AF_INET6)
        buffer_printf(out, "[%s]:%u", host, address_port(address));
    else
        buffer_printf(out, "unix:%s", address->local.sun_path);
}
