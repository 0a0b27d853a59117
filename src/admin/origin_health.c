#include "admin/origin_health.h"

#include <inttypes.h>

struct measure {
    const char *name;
    const char *type;
    const char *help;
    uint64_t (*read)(const struct endpoint *endpoint);
};

static uint64_t read_up(const struct endpoint *endpoint)
{
    return !endpoint->down;
}

static uint64_t read_waiting(const struct endpoint *endpoint)
{
    return endpoint->waiting;
}

static uint64_t read_requests(const struct endpoint *endpoint)
{
    return endpoint->requests;
}

static uint64_t read_failures(const struct endpoint *endpoint)
{
    return endpoint->failures;
}

static const struct measure measures[] = {
    {"up", "gauge", "Whether an address of an origin or a parent is in use", read_up},
    {"waiting", "gauge", "Requests that it has yet to answer", read_waiting},
    {"requests_total", "counter", "Requests that tried it", read_requests},
    {"failures_total", "counter", "Requests that it failed", read_failures},
};

static void describe_endpoint(void *list, const char *url, const struct endpoint *endpoint,
                              const char *problem)
{
    static const struct endpoint unresolved;
    const char *state = !endpoint ? "unresolved" : endpoint->down ? "down" : "up";
    struct buffer address = {0};
    if (endpoint)
        address_format(&endpoint->address, &address);
    json_t *entry = json_pack("{s:o, s:o, s:s}", "url", json_text(span_of(url)), "address",
                              endpoint ? json_take_text(&address) : json_null(), "state", state);
    endpoint = endpoint ? endpoint : &unresolved;
    const struct local_response *error = endpoint->last_error;
    json_put(&entry, "waiting", json_count(endpoint->waiting));
    json_put(&entry, "requests", json_count(endpoint->requests));
    json_put(&entry, "failures", json_count(endpoint->failures));
    json_put(&entry, "last_failure", json_text_or_null(error ? error->detail : NULL));
    json_put(&entry, "lookup_error", json_text_or_null(problem));
    json_push(list, entry);
}

static json_t *describe_pool(struct pool *pool)
{
    json_t *list = json_array();
    if (pool)
        pool_each(pool, describe_endpoint, &list);
    return list;
}

void origin_health_describe(json_t **description, const struct site_pools *site_pools)
{
    json_put(description, "origins", describe_pool(site_pools->origins.pool));
    json_put(description, "parents", describe_pool(site_pools->parents.pool));
}

struct series {
    struct buffer *out;
    const struct measure *measure;
    const char *site;
    const char *role;
};

/* For a socket's path, which may hold any byte. */
static void append_label(struct buffer *out, const char *name, struct span value)
{
    struct buffer plain = {0};
    buffer_append_escaped(&plain, value);
    buffer_printf(out, ",%s=\"", name);
    for (size_t i = 0; i < plain.length; i++) {
        if (plain.data[i] == '\\')
            buffer_append_char(out, '\\');
        buffer_append_char(out, plain.data[i]);
    }
    buffer_append_char(out, '"');
    out->failed |= plain.failed;
    buffer_free(&plain);
}

static void append_sample(void *context, const char *url, const struct endpoint *endpoint,
                          const char *problem UNUSED)
{
    const struct series *series = context;
    char storage[128];
    struct buffer address = BUFFER_IN(storage);
    if (endpoint)
        address_format(&endpoint->address, &address);
    buffer_printf(series->out, "larder_endpoint_%s{site=\"%s\",role=\"%s\"", series->measure->name,
                  series->site, series->role);
    append_label(series->out, "url", span_of(url));
    append_label(series->out, "address", buffer_span(&address));
    buffer_printf(series->out, "} %" PRIu64 "\n", endpoint ? series->measure->read(endpoint) : 0);
    buffer_free(&address);
}

void origin_health_append_metrics(struct buffer *out, const struct config *config,
                                  const struct site_pools *site_pools)
{
    for (const struct measure *measure = measures; measure < measures + COUNT_OF(measures);
         measure++) {
        buffer_printf(out, "# HELP larder_endpoint_%s %s.\n# TYPE larder_endpoint_%s %s\n",
                      measure->name, measure->help, measure->name, measure->type);
        for (size_t i = 0; i < config->site_count; i++) {
            struct series series = {out, measure, config->sites[i].name, "origin"};
            pool_each(site_pools[i].origins.pool, append_sample, &series);
            series.role = "parent";
            if (site_pools[i].parents.pool)
                pool_each(site_pools[i].parents.pool, append_sample, &series);
        }
    }
}
