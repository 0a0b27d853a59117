/* The input opens a connection from a load balancer. It is also read as an address and a network.
 */
#include "http/proxy_header.h"
#include "base/address.h"
#include "base/network.h"
#include "fuzz.h"

static bool is_same(const struct proxy_header *a, const struct proxy_header *b)
{
    return a->length == b->length && a->ip_version == b->ip_version && a->secure == b->secure &&
           a->is_text == b->is_text && span_equal(a->address, b->address);
}

/* The first verdict that is not PARTIAL is the last, and comes as soon as the header is there. */
static void check_arrival(struct span input, enum proxy_header_verdict verdict,
                          const struct proxy_header *header)
{
    bool decided = false;
    for (size_t length = 0; length < input.length; length++) {
        struct proxy_header early;
        enum proxy_header_verdict so_far = proxy_header_parse(span_first(input, length), &early);
        decided |= so_far != PROXY_HEADER_PARTIAL;
        require(!decided || so_far == verdict);
        if (verdict == PROXY_HEADER_WHOLE)
            require(decided == (length >= header->length) && (!decided || is_same(&early, header)));
    }
}

static void check_header(struct span input)
{
    struct proxy_header header;
    enum proxy_header_verdict verdict = proxy_header_parse(input, &header);
    require(verdict != PROXY_HEADER_PARTIAL || input.length < PROXY_HEADER_LIMIT);
    check_arrival(input, verdict, &header);
    if (verdict != PROXY_HEADER_WHOLE)
        return;
    require(header.length > 0 && header.length <= MIN(input.length, PROXY_HEADER_LIMIT));
    require(span_within(header.address, span_first(input, header.length)));
    require(header.ip_version == 0 || header.ip_version == 4 || header.ip_version == 6);
    if (header.ip_version != 0 && !header.is_text)
        require(header.address.length == (header.ip_version == 4 ? 4 : 16));
}

static void check_address(struct span text)
{
    struct address address;
    struct address again;
    if (address_parse(text, &address))
        return;
    struct buffer *written = new_buffer();
    address_format(&address, written);
    require(!address_parse(buffer_span(written), &again) && address_equal(&address, &again));
}

static void check_network(struct span text)
{
    struct network network;
    struct network again;
    if (network_parse(text, &network))
        return;
    struct buffer *written = new_buffer();
    network_format(&network, written);
    require(!network_parse(buffer_span(written), &again));
    require(memcmp(&network, &again, sizeof network) == 0);
    require(networks_contain(&(struct network_list){&network, 1}, span_cut(&text, '/')));
}

void fuzz_proxy_header(struct span input)
{
    check_header(input);
    check_address(input);
    check_network(input);
}
