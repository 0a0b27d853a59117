/* Socket addresses, to and from text. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/buffer.h"

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
        struct sockaddr_un local;
    };
    socklen_t length;
};

/* Reads `1.2.3.4:80`, `[::1]:80`, `localhost:80`, `unix:/path`, or `*:80`, `:80` and `80` for
 * every IPv4 address. Port 0 asks for any free port. Returns NULL, or what is wrong. */
const char *address_parse(struct span text, struct address *address);

/* Reads `1.2.3.4` or `[::1]`, and gives it port 0. */
bool address_parse_ip(struct span text, struct address *address);

/* Does nothing to a unix socket's address. */
void address_set_port(struct address *address, uint16_t port);

/* The addresses' unused bytes must be zero, as they are in all that this module makes. */
static inline bool address_equal(const struct address *a, const struct address *b)
{
    return a->length == b->length && memcmp(&a->any, &b->any, a->length) == 0;
}

/* Appends the address in the form that address_parse reads. */
void address_format(const struct address *address, struct buffer *out);

/* 0 for a unix socket. */
uint16_t address_port(const struct address *address);

/* The IP address alone, or "unix". */
void address_format_host(const struct address *address, char out[INET6_ADDRSTRLEN]);

/* inet_pton, for a span. */
bool ip_parse(int family, struct span text, void *ip);
