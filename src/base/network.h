/* Sets of client addresses. */
#pragma once

#include "base/buffer.h"

struct network {
    int family; /* AF_UNIX stands for every client on a unix socket */
    unsigned prefix_length;
    uint8_t bytes[16];
};

struct network_list {
    struct network *items;
    size_t count;
};

/* Reads `10.0.0.0/8`, `2001:db8::/32`, one address, or `unix`. Returns NULL, or what is wrong. */
const char *network_parse(struct span text, struct network *network);
void network_format(const struct network *network, struct buffer *out);

/* `address` is as address_format_host writes it. */
bool networks_contain(const struct network_list *networks, struct span address);
