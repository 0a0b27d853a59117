/* Values that name places on a network: listening addresses, hosts and origins. */
#include "site/values/types.h"

#include <arpa/inet.h>

#include "base/name_table.h"
#include "base/network.h"
#include "base/spelling.h"
#include "base/string_list.h"

static bool has_scheme(struct span text)
{
    return span_matches_glob(text, SPAN("*://*"));
}

/* As address_parse, but a socket's path may be relative. */
static bool read_address(const struct value_input *input, struct span text, struct address *address)
{
    struct span path = text;
    if (span_skip_nocase(&path, SPAN("unix:")) && path.length > 0) {
        const char *resolved = value_resolve_path(input, path);
        if (!resolved)
            return false;
        text = span_of(errors_format(input->errors, "unix:%s", resolved));
    } else if (has_scheme(text)) {
        return value_refuse(input, text, "is a URL; write only the address, as in 127.0.0.1:8080");
    }
    const char *problem = address_parse(text, address);
    return !problem || value_refuse(input, text, "is not an address: %s", problem);
}

static bool takes_any_port(const struct address *address)
{
    return address->any.sa_family != AF_UNIX && address_port(address) == 0;
}

static void parse_addresses(const struct value_input *input, void *field)
{
    *(struct address_list *)field = (struct address_list){0};
    if (value_is_unset(input))
        return;
    struct span rest = input->text;
    struct address_list list = {.count = value_count_items(rest)};
    list.items = memory_pool_allocate(input->pool, list.count, sizeof *list.items);
    if (!list.items)
        return;
    struct name_table seen = {0};
    for (size_t i = 0; i < list.count; i++) {
        struct span item = span_take_item(&rest);
        struct address *address = &list.items[i];
        if (!read_address(input, item, address) || takes_any_port(address))
            continue;
        struct span bytes = {(const char *)address, address->length};
        if (name_table_add(&seen, input->pool, bytes, address))
            value_refuse(input, item, "is listed twice");
    }
    *(struct address_list *)field = list;
}

static void format_addresses(const void *field, const struct value_range *range UNUSED,
                             struct buffer *out)
{
    const struct address_list *list = field;
    for (size_t i = 0; i < list->count; i++) {
        buffer_append(out, i > 0 ? SPAN(", ") : SPAN(""));
        address_format(&list->items[i], out);
    }
    if (list->count == 0)
        buffer_append(out, SPAN(VALUE_UNSET));
}

const struct value_type type_addresses = {"list of addresses", 0, parse_addresses,
                                          format_addresses};

/* Writes the shortest form of an IPv6 address, which is the one that clients send. */
static bool normalize_ipv6(struct span text, char out[INET6_ADDRSTRLEN])
{
    struct in6_addr ip;
    return ip_parse(AF_INET6, text, &ip) && inet_ntop(AF_INET6, &ip, out, INET6_ADDRSTRLEN);
}

/* These three append a normal form to `out`, and return NULL or what is wrong. */

static const char *normalize_host(struct span host, struct buffer *out)
{
    char ip[INET6_ADDRSTRLEN];
    if (span_skip(&host, SPAN("["))) {
        if (!normalize_ipv6(span_cut(&host, ']'), ip) || !host.data || host.length > 0)
            return "must have an IPv6 address between its brackets, and nothing else";
        buffer_printf(out, "[%s]", ip);
        return NULL;
    }
    if (host.length == 0)
        return "has no host name";
    for (size_t i = 0; i < host.length; i++) {
        if ((unsigned char)host.data[i] >= 0x80)
            return "is not ASCII; write an international name in its xn-- form";
    }
    if (!value_has_only(host, "._-"))
        return "is not a host name, which has only letters, digits, \".\", \"_\" and \"-\"";
    if (host.data[0] == '.' || span_matches_glob(host, SPAN("*..*")))
        return "has a dot with no name before it";
    buffer_append_lower(out, host);
    return NULL;
}

/* Cuts `:PORT` from `*host`. The result is absent if there is none. */
static struct span cut_port(struct span *host)
{
    const char *colon = memrchr(host->data, ':', host->length);
    if (!colon)
        return SPAN_ABSENT;
    struct span port = span_between(colon + 1, host->data + host->length);
    if (span_contains(port, ']'))
        return SPAN_ABSENT;
    *host = span_between(host->data, colon);
    return port;
}

/* HOST or HOST:PORT */
static const char *normalize_authority(struct span authority, struct buffer *out)
{
    char ip[INET6_ADDRSTRLEN];
    if (normalize_ipv6(authority, ip))
        return "needs brackets around its IPv6 address, as in [::1]";
    struct span port = cut_port(&authority);
    const char *problem = normalize_host(authority, out);
    if (problem || !port.data)
        return problem;
    uint64_t number;
    if (!span_to_number(port, &number) || number == 0 || number > UINT16_MAX)
        return "has a port that is not a number from 1 to 65535";
    buffer_printf(out, ":%u", (unsigned)number);
    return NULL;
}

/* HOST, *.HOST or * */
static const char *normalize_host_pattern(struct span host, struct buffer *out)
{
    if (span_equal(host, SPAN("*"))) {
        buffer_append(out, host);
        return NULL;
    }
    if (has_scheme(host))
        return "has a scheme; write the host name alone";
    if (span_contains(host, '/'))
        return "has a path; write the host name alone";
    if (span_matches_glob(host, SPAN("*.")) && !span_matches_glob(host, SPAN("*..")))
        host.length--;
    if (!span_matches_glob(host, SPAN("*[*")) && span_skip(&host, SPAN("*.")))
        buffer_append(out, SPAN("*."));

    char ip[INET6_ADDRSTRLEN];
    struct span name = host;
    if (!normalize_ipv6(host, ip) && cut_port(&name).data)
        return "has a port; a site serves its hosts on every port, so write the name alone";
    if (span_contains(host, '*'))
        return "has a * that is neither alone nor at the start, as in *.example.com";
    return normalize_authority(host, out);
}

/* The text in `normal`, which is freed, or NULL after reporting `problem` with `text`. */
static char *keep_unless(const char *problem, const struct value_input *input, struct span text,
                         struct buffer *normal)
{
    if (!problem)
        return memory_pool_take(input->pool, normal);
    value_refuse(input, text, "%s", problem);
    buffer_free(normal);
    return NULL;
}

static char *parse_host_pattern(const struct value_input *input, struct span host)
{
    struct buffer normal = {0};
    return keep_unless(normalize_host_pattern(host, &normal), input, host, &normal);
}

static void parse_hosts(const struct value_input *input, void *field)
{
    value_parse_strings(input, field, parse_host_pattern);
}

const struct value_type type_hosts = {"list of hosts", 0, parse_hosts, value_format_strings};

static void parse_authority(const struct value_input *input, void *field)
{
    if (value_is_unset(input)) {
        *(char **)field = NULL;
        return;
    }
    struct buffer normal = {0};
    const char *problem = has_scheme(input->text) ? "has a scheme; write only HOST or HOST:PORT"
                                                  : normalize_authority(input->text, &normal);
    *(char **)field = keep_unless(problem, input, input->text, &normal);
}

const struct value_type type_authority = {"host", 0, parse_authority, value_format_string};

/* What follows the scheme in an origin's URL. */
static const char *normalize_origin(struct span rest, struct buffer *out)
{
    if (span_contains(rest, '?'))
        return "has a query; an origin is only a scheme, a host and a port";
    if (span_contains(rest, '#') || span_contains(rest, ';'))
        return "has a \";\" or \"#\", which begins a comment only after a space";
    struct span authority = span_cut(&rest, '/');
    if (rest.length > 0)
        return "has a path; each request keeps its own, so give only a scheme, a host and a port";
    return normalize_authority(authority, out);
}

static char *read_origin_url(const struct value_input *input, struct span text)
{
    struct span rest = text;
    bool secure = span_skip_nocase(&rest, SPAN("https://"));
    if (secure || span_skip_nocase(&rest, SPAN("http://"))) {
        struct buffer url = {0};
        buffer_append(&url, secure ? SPAN("https://") : SPAN("http://"));
        return keep_unless(normalize_origin(rest, &url), input, text, &url);
    }
    struct spelling scheme = {.typed = span_cut(&rest, ':')};
    spelling_offer(&scheme, "http");
    spelling_offer(&scheme, "https");
    spelling_offer(&scheme, "unix");
    value_refuse(input, text, "must start with http://, https:// or unix:%s",
                 errors_suggest(input->errors, scheme.distance > 0 ? scheme.nearest : NULL));
    return NULL;
}

static bool is_socket(struct span server)
{
    return span_skip_nocase(&server, SPAN("unix:"));
}

/* A socket's path may hold blanks, so only the next scheme ends it. */
static struct span next_server(struct span *rest)
{
    struct span server = span_take_item(rest);
    for (struct span ahead = *rest; is_socket(server); *rest = ahead) {
        struct span word = span_take_item(&ahead);
        if (word.length == 0 || span_contains(word, ':'))
            break;
        server = span_between(server.data, word.data + word.length);
    }
    return server;
}

static char *read_server(const struct value_input *input, struct span text)
{
    struct address address;
    struct buffer normal = {0};
    if (!is_socket(text) && span_contains(text, '@')) { /* not quoted, to keep it out of logs */
        errors_add(input->errors, input->source, input->key,
                   "the URL has a user name or password, which is not supported");
        return NULL;
    }
    if (!is_socket(text))
        return read_origin_url(input, text);
    if (!read_address(input, text, &address))
        return NULL;
    address_format(&address, &normal);
    return memory_pool_take(input->pool, &normal);
}

static void parse_origins(const struct value_input *input, void *field)
{
    struct span rest = input->text;
    struct string_list list = {
        memory_pool_allocate(input->pool, value_count_items(rest), sizeof(char *)), 0};
    struct name_table seen = {0};
    for (struct span text; list.items && (text = next_server(&rest)).length > 0;) {
        char *server = read_server(input, text);
        if (!server)
            break; /* what follows may be the rest of a password */
        if (name_table_add(&seen, input->pool, span_of(server), server))
            value_refuse(input, text, "is listed twice");
        list.items[list.count++] = server;
    }
    *(struct string_list *)field = list;
}

const struct value_type type_origins = {"list of URLs", 0, parse_origins, value_format_strings};

static void parse_parents(const struct value_input *input, void *field)
{
    if (value_is_unset(input))
        *(struct string_list *)field = (struct string_list){0};
    else
        parse_origins(input, field);
}

const struct value_type type_parents = {"list of URLs", 0, parse_parents, value_format_strings};

static void parse_node_address(const struct value_input *input, void *field)
{
    struct span text = input->text;
    if (!has_scheme(text) && !is_socket(text))
        text = span_of(errors_format(input->errors, "http://%.*s", SPAN_ARGS(text)));
    *(char **)field = read_server(input, text);
}

const struct value_type type_node_address = {"address or URL", 0, parse_node_address,
                                             value_format_string};

static void parse_target(const struct value_input *input, void *field)
{
    struct span text = input->text;
    if (value_is_unset(input))
        *(char **)field = NULL;
    else if (text.data[0] != '/')
        value_refuse(input, text, "must start with /; write the path alone, with any query");
    else if (!span_is_all(text, ascii_is_visible))
        value_refuse(input, text,
                     "must have %%20 for a space, and likewise for all that is not ASCII");
    else
        *(char **)field = memory_pool_copy(input->pool, text);
}

const struct value_type type_target = {"URL path", 0, parse_target, value_format_string};

static void parse_networks(const struct value_input *input, void *field)
{
    struct span rest = input->text;
    bool none = value_is_unset(input) || span_equal_nocase(rest, SPAN("none"));
    struct network_list list = {.count = none ? 0 : value_count_items(rest)};
    list.items = memory_pool_allocate(input->pool, list.count, sizeof *list.items);
    if (!list.items)
        return;
    for (size_t i = 0; i < list.count; i++) {
        struct span item = span_take_item(&rest);
        const char *problem = network_parse(item, &list.items[i]);
        if (problem)
            value_refuse(input, item, "is not a network: %s", problem);
    }
    *(struct network_list *)field = list;
}

static void format_networks(const void *field, const struct value_range *range UNUSED,
                            struct buffer *out)
{
    const struct network_list *list = field;
    if (list->count == 0)
        buffer_append(out, SPAN("none"));
    for (size_t i = 0; i < list->count; i++) {
        buffer_append(out, i > 0 ? SPAN(", ") : SPAN(""));
        network_format(&list->items[i], out);
    }
}

const struct value_type type_networks = {"networks", VALUE_MAY_BE_EMPTY, parse_networks,
                                         format_networks};
