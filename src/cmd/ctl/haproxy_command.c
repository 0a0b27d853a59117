/* A configuration for HAProxy that sends each host straight to the nodes that serve it. A request
 * that it misroutes, as after a move, is only forwarded, so it need not be exact or up to date. */
#include <stdio.h>
#include <stdlib.h>

#include "cmd/ctl/api.h"
#include "http/fields.h"
#include "http/uri.h"
#include "site/values/types.h"

#define EVERY_NODE "nodes"

static const char preamble[] =
    "# From larderctl haproxy. Put HAProxy's address in each node's trusted_proxies.\n"
    "\n"
    "defaults\n"
    "    mode http\n"
    "    timeout connect 2s\n"
    "    timeout client 2m\n"
    "    timeout server 2m\n"
    "    timeout tunnel 1h\n"
    "    retries 3\n"
    "    option redispatch 1\n"
    "    balance uri whole\n"
    "    hash-type consistent\n"
    "\n"
    "frontend larder\n";

static const char request_rules[] =
    "    # Larder will believe these fields, so no client's may pass.\n"
    "    http-request del-header forwarded\n"
    "    http-request del-header x-forwarded- -m beg\n"
    "    http-request set-header X-Forwarded-For %[src]\n"
    "    http-request set-header X-Forwarded-Proto %[ssl_fc,iif(https,http)]\n"
    "    http-request set-var(txn.host) 'req.hdr(host),lower,regsub(\":[0-9]*$\",\"\")'\n";

static const char health_check[] =
    "    # A node answers this itself, whatever its sites and their origins.\n"
    "    option httpchk\n"
    "    http-check send meth OPTIONS uri * ver HTTP/1.1 hdr Host health.invalid"
    " hdr Max-Forwards 0\n"
    "    default-server check inter 1s fall 2 rise 1\n";

/* Sites on the same nodes share a backend, which is named after them. */
static json_t *backend_of(json_t *site, json_t *nodes, json_t *backends)
{
    json_t *own = value_at(site, "nodes");
    if (json_array_size(own) == json_array_size(nodes))
        return json_string(EVERY_NODE);
    struct buffer name = {0};
    buffer_append(&name, SPAN("on"));
    for (size_t i = 0; i < json_array_size(own); i++)
        buffer_printf(&name, ":%s", json_string_value(json_array_get(own, i)));
    json_t *text = json_take_text(&name);
    if (!text || json_object_set(backends, json_string_value(text), own) != 0)
        quit(EXIT_REFUSED, "out of memory");
    return text;
}

struct rule {
    struct span host;
    json_t *backend;
};

/* As Larder routes: exact names, and then the longest wildcard. */
static int compare_rules(const void *left, const void *right)
{
    struct span a = ((const struct rule *)left)->host;
    struct span b = ((const struct rule *)right)->host;
    if ((a.data[0] == '*') != (b.data[0] == '*'))
        return a.data[0] == '*' ? 1 : -1;
    if (a.data[0] == '*' && a.length != b.length)
        return a.length > b.length ? -1 : 1;
    return span_compare_nocase(a, b);
}

static void print_rule(const struct rule *rule)
{
    const char *backend = json_string_value(rule->backend);
    struct span name = rule->host;
    bool is_wildcard = span_skip(&name, SPAN("*"));
    /* Other characters could mean something to HAProxy. */
    bool is_plain = strspn(name.data, "abcdefghijklmnopqrstuvwxyz0123456789.-_[]:") >= name.length;
    if (name.length == 0)
        print_line("    use_backend %s", backend);
    else if (is_plain)
        print_line("    use_backend %s if { var(txn.host) -m %s -- %.*s }", backend,
                   is_wildcard ? "end" : "str", SPAN_ARGS(name));
}

static void print_rules(json_t *sites, json_t *nodes, json_t *backends)
{
    struct buffer list = {0};
    for (size_t i = 0; i < json_array_size(sites); i++) {
        json_t *site = json_array_get(sites, i);
        struct span hosts = span_of(text_at(site, "settings.hosts"));
        for (struct span host; list_next(&hosts, &host);) {
            struct rule rule = {host, backend_of(site, nodes, backends)};
            buffer_append(&list, BYTES_OF(rule));
        }
    }
    if (list.failed)
        quit(EXIT_REFUSED, "out of memory");
    struct rule *rules = (void *)list.data;
    size_t count = list.length / sizeof *rules;
    if (count > 0)
        qsort(rules, count, sizeof *rules, compare_rules);
    for (size_t i = 0; i < count; i++) {
        print_rule(&rules[i]);
        json_decref(rules[i].backend);
    }
    buffer_free(&list);
    print_line("    default_backend " EVERY_NODE);
}

static void print_server(json_t *node, const char *ca, const char *options)
{
    struct span address = span_of(text_at(node, "address"));
    struct buffer line = {0};
    buffer_printf(&line, "    server %s ", text_at(node, "name"));
    bool secure = span_skip(&address, SPAN("https://"));
    span_skip(&address, SPAN("http://"));
    struct authority authority = {0};
    if (span_skip(&address, SPAN("unix:")))
        buffer_printf(&line, "'unix@%.*s'", SPAN_ARGS(address));
    else if (authority_parse(address, &authority) && authority.port.length == 0)
        buffer_printf(&line, "%.*s:%s", SPAN_ARGS(address), secure ? "443" : "80");
    else
        buffer_append(&line, address);
    if (secure)
        buffer_printf(&line, " ssl verify required ca-file '%s'", ca);
    print_line("%.*s%s", SPAN_ARGS(buffer_span(&line)), options);
    buffer_free(&line);
}

static bool lists(json_t *names, json_t *name)
{
    for (size_t i = 0; i < json_array_size(names); i++) {
        if (json_equal(json_array_get(names, i), name))
            return true;
    }
    return false;
}

/* The other nodes are backups, used while all of the site's own are down. */
static void print_backend(const char *name, json_t *own, json_t *nodes, const char *ca)
{
    printf("\nbackend %s\n", name);
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        json_t *node = json_array_get(nodes, i);
        struct buffer options = {0};
        buffer_printf(&options, " track " EVERY_NODE "/%s%s", text_at(node, "name"),
                      lists(own, value_at(node, "name")) ? "" : " backup");
        if (!buffer_string(&options))
            quit(EXIT_REFUSED, "out of memory");
        print_server(node, ca, options.data);
        buffer_free(&options);
    }
}

void run_haproxy(const struct invocation *invocation)
{
    if (option(invocation, "json"))
        quit(EXIT_USAGE, "this is not JSON; \"sites --json\" has each site's hosts and nodes");
    json_t *members = api_call(invocation, "GET", "/v1/nodes", NULL);
    json_t *sites = api_call(invocation, "GET", "/v1/sites", NULL);
    json_t *config = api_call(invocation, "GET", "/v1/config", NULL);
    json_t *nodes = value_at(members, "nodes");
    json_t *backends = json_object();
    const char *ca = text_at(config, "cluster.settings.ca");
    if (strcmp(ca, VALUE_UNSET) == 0)
        ca = "@system-ca";
    const char *bind = option(invocation, "bind");

    printf("%s    bind %s\n%s", preamble, bind ? bind : ":80", request_rules);
    print_rules(value_at(sites, "sites"), nodes, backends);
    printf("\nbackend " EVERY_NODE "\n%s", health_check);
    for (size_t i = 0; i < json_array_size(nodes); i++)
        print_server(json_array_get(nodes, i), ca, "");
    const char *name;
    json_t *own;
    json_object_foreach (backends, name, own)
        print_backend(name, own, nodes, ca);
    json_decref(backends);
    json_decref(config);
    json_decref(sites);
    json_decref(members);
}
