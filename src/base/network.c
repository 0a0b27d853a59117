#include "base/network.h"

#include <arpa/inet.h>

#include "base/address.h"

static bool parse_address(struct span text, struct network *network)
{
    if (span_equal_nocase(text, SPAN("unix")))
        *network = (struct network){.family = AF_UNIX};
    else if (span_contains(text, ':'))
        *network = (struct network){.family = AF_INET6, .prefix_length = 128};
    else
        *network = (struct network){.family = AF_INET, .prefix_length = 32};
    return network->family == AF_UNIX || ip_parse(network->family, text, network->bytes);
}

static void clear_host_bits(struct network *network)
{
    for (unsigned bit = network->prefix_length; bit < 8 * sizeof network->bytes; bit++)
        network->bytes[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
}

const char *network_parse(struct span text, struct network *network)
{
    if (!parse_address(span_cut(&text, '/'), network))
        return "it must be an IP address, a network such as 10.0.0.0/8, or unix";
    uint64_t length = network->prefix_length;
    if (text.data && (!span_to_number(text, &length) || length > network->prefix_length))
        return "the length after the slash must be at most 32, or 128 for IPv6";
    network->prefix_length = (unsigned)length;
    clear_host_bits(network);
    return NULL;
}

void network_format(const struct network *network, struct buffer *out)
{
    char text[INET6_ADDRSTRLEN];
    if (inet_ntop(network->family, network->bytes, text, sizeof text))
        buffer_printf(out, "%s/%u", text, network->prefix_length);
    else
        buffer_append(out, SPAN("unix"));
}

static bool contains(const struct network *network, const struct network *address)
{
    size_t whole = network->prefix_length / 8;
    unsigned mask = 0xff00U >> network->prefix_length % 8 & 0xffU;
    return network->family == address->family &&
           memcmp(network->bytes, address->bytes, whole) == 0 &&
           (mask == 0 || (address->bytes[whole] & mask) == network->bytes[whole]);
}

bool networks_contain(const struct network_list *networks, struct span address)
{
    struct network client;
    if (networks->count == 0 || !parse_address(address, &client))
        return false;
    for (size_t i = 0; i < networks->count; i++) {
        if (contains(&networks->items[i], &client))
            return true;
    }
    return false;
}
