#include "http/proxy_header.h"

#define TEXT_SIGNATURE SPAN("PROXY ")
#define TEXT_LIMIT 107

#define BINARY_SIGNATURE SPAN("\r\n\r\n\0\r\nQUIT\n")
#define BINARY_FIXED_SIZE 16
#define COMMAND_LOCAL 0x20
#define COMMAND_PROXY 0x21
#define TCP_OVER_IPV4 0x11
#define TCP_OVER_IPV6 0x21
#define OPTION_FIXED_SIZE 3
#define OPTION_TLS 0x20
#define CLIENT_USED_TLS 0x01

static bool is_port(struct span text)
{
    uint64_t port;
    return span_to_number(text, &port) && port <= UINT16_MAX;
}

static enum proxy_header_verdict parse_text(struct span input, struct proxy_header *header)
{
    struct span rest = span_first(input, MIN(input.length, TEXT_LIMIT));
    struct span line = span_cut(&rest, '\n');
    if (!rest.data)
        return input.length < TEXT_LIMIT ? PROXY_HEADER_PARTIAL : PROXY_HEADER_MALFORMED;
    header->length = line.length + 1;
    if (line.data[--line.length] != '\r' || !span_skip(&line, TEXT_SIGNATURE))
        return PROXY_HEADER_MALFORMED;

    struct span family = span_cut(&line, ' ');
    if (span_equal(family, SPAN("UNKNOWN")))
        return PROXY_HEADER_WHOLE;
    header->ip_version = span_equal(family, SPAN("TCP4"))   ? 4
                         : span_equal(family, SPAN("TCP6")) ? 6
                                                            : 0;
    header->address = span_cut(&line, ' ');
    header->is_text = true;
    struct span destination = span_cut(&line, ' ');
    bool valid = header->ip_version != 0 && header->address.length > 0 && destination.length > 0 &&
                 is_port(span_cut(&line, ' ')) && is_port(line);
    return valid ? PROXY_HEADER_WHOLE : PROXY_HEADER_MALFORMED;
}

static size_t read_length(const char *bytes)
{
    return (size_t)(uint8_t)bytes[0] << 8 | (uint8_t)bytes[1];
}

static bool parse_options(struct span options, struct proxy_header *header)
{
    while (options.length >= OPTION_FIXED_SIZE) {
        uint8_t type = options.data[0];
        size_t length = read_length(options.data + 1);
        options = span_after(options, OPTION_FIXED_SIZE);
        if (length > options.length)
            return false;
        if (type == OPTION_TLS && length > 0)
            header->secure = options.data[0] & CLIENT_USED_TLS;
        options = span_after(options, length);
    }
    return options.length == 0;
}

static enum proxy_header_verdict parse_binary(struct span input, struct proxy_header *header)
{
    if (input.length < BINARY_FIXED_SIZE)
        return PROXY_HEADER_PARTIAL;
    const char *fixed = input.data + BINARY_SIGNATURE.length;
    uint8_t command = fixed[0];
    uint8_t family = fixed[1];
    header->length = BINARY_FIXED_SIZE + read_length(fixed + 2);
    if ((command != COMMAND_LOCAL && command != COMMAND_PROXY) ||
        header->length > PROXY_HEADER_LIMIT)
        return PROXY_HEADER_MALFORMED;
    if (input.length < header->length)
        return PROXY_HEADER_PARTIAL;
    if (command == COMMAND_LOCAL || (family != TCP_OVER_IPV4 && family != TCP_OVER_IPV6))
        return PROXY_HEADER_WHOLE;

    struct span rest = span_after(span_first(input, header->length), BINARY_FIXED_SIZE);
    header->ip_version = family == TCP_OVER_IPV4 ? 4 : 6;
    header->address = span_first(rest, family == TCP_OVER_IPV4 ? 4 : 16);
    size_t both_ends = 2 * (header->address.length + sizeof(uint16_t));
    bool valid = rest.length >= both_ends && parse_options(span_after(rest, both_ends), header);
    return valid ? PROXY_HEADER_WHOLE : PROXY_HEADER_MALFORMED;
}

static bool may_start_with(struct span input, struct span signature)
{
    size_t length = MIN(input.length, signature.length);
    return span_equal(span_first(input, length), span_first(signature, length));
}

enum proxy_header_verdict proxy_header_parse(struct span input, struct proxy_header *header)
{
    *header = (struct proxy_header){0};
    if (may_start_with(input, BINARY_SIGNATURE))
        return parse_binary(input, header);
    return may_start_with(input, TEXT_SIGNATURE) ? parse_text(input, header)
                                                 : PROXY_HEADER_MALFORMED;
}
