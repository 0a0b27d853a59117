#include "cluster/state/etcd_watch.h"

#include "base/duration.h"
#include "base/log.h"
#include "cluster/state/cluster_state.h"

#define NODE_KEYS "/nodes/"
#define RETRY_DELAY (SECOND / 4)
#define SHORTEST_LEASE (2 * SECOND)
#define RENEWAL_INTERVAL (SECOND / 2)

json_t *etcd_read_state(json_t *pair, const char **problem)
{
    struct buffer text = {0};
    json_t *state = pair ? NULL : overrides_none();
    if (pair && etcd_decode(json_object_get(pair, "value"), &text))
        state = json_loadb(buffer_span(&text).data, text.length, JSON_REJECT_DUPLICATES, NULL);
    buffer_free(&text);
    *problem = state_validate(state);
    if (!*problem)
        return state;
    json_decref(state);
    return NULL;
}

const char *etcd_watch_error(const struct etcd_watch *watch)
{
    const char *error = etcd_health_error(watch->health);
    return !error && watch->unreadable ? "the table in etcd cannot be read" : error;
}

static void set_leases(struct etcd_watch *watch, enum etcd_lease_state state)
{
    struct cluster *cluster = watch->etcd->cluster;
    for (size_t i = 0; i < cluster->peer_count; i++)
        cluster->peers[i].etcd_lease = state;
}

/* Watching. */

static void note_state(struct etcd_watch *watch, json_t *pair)
{
    const char *before = watch->unreadable;
    json_t *state = etcd_read_state(pair, &watch->unreadable);
    if (state)
        cluster_state_note_stored(watch->etcd->cluster->state, state);
    else if (watch->unreadable != before)
        log_line("cannot read the table in etcd: %s", watch->unreadable);
    json_decref(state);
}

/* Returns whether the key is that of the state. */
static bool note_pair(struct etcd_watch *watch, json_t *pair, bool exists)
{
    struct buffer key = {0};
    etcd_decode(json_object_get(pair, "key"), &key);
    struct span name = buffer_string(&key) ? buffer_span(&key) : SPAN("");
    span_skip(&name, etcd_prefix(watch->etcd));
    bool is_state = span_equal(name, SPAN(ETCD_STATE_KEY));
    struct peer *peer = span_skip(&name, SPAN(NODE_KEYS))
                            ? cluster_find_peer(watch->etcd->cluster, name.data)
                            : NULL;
    buffer_free(&key);
    if (peer)
        peer->etcd_lease = exists ? ETCD_LEASE_HELD : ETCD_LEASE_LOST;
    if (is_state)
        note_state(watch, exists ? pair : NULL);
    return is_state;
}

static void note_message(struct etcd_watch *watch, struct span line)
{
    json_t *message = json_loadb(line.data, line.length, 0, NULL);
    json_t *result = json_object_get(message, "result");
    json_t *events = json_object_get(result, "events");
    for (size_t i = 0; i < json_array_size(events); i++) {
        json_t *event = json_array_get(events, i);
        bool exists = strcmp(json_text_in(event, "type"), "DELETE") != 0;
        note_pair(watch, json_object_get(event, "kv"), exists);
    }
    if (!result || json_flag_in(result, "canceled"))
        timer_set(&watch->restart, RETRY_DELAY);
    json_decref(message);
}

/* Each message is one line. */
static void on_stream_progress(void *watch, struct http_answer *answer)
{
    struct span rest = buffer_span(&answer->body);
    while (span_contains(rest, '\n'))
        note_message(watch, span_cut(&rest, '\n'));
    if (rest.length < answer->body.length)
        memmove(answer->body.data, rest.data, rest.length);
    answer->body.length = rest.length;
}

static void on_stream_end(void *context, struct http_answer *answer UNUSED)
{
    struct etcd_watch *watch = context;
    watch->stream = NULL;
    timer_set(&watch->restart, RETRY_DELAY);
}

/* The range ends at "0", which is the byte after "/". */
static json_t *all_keys(const struct etcd *etcd)
{
    return json_pack("{s:o, s:o}", "key", etcd_key(etcd, "/"), "range_end", etcd_key(etcd, "0"));
}

static void watch_after(struct etcd_watch *watch, int64_t revision)
{
    json_t *range = all_keys(watch->etcd);
    json_put(&range, "start_revision", etcd_number(revision + 1));
    json_t *request = json_pack("{s:o}", "create_request", range);
    buffer_clear(&watch->request);
    json_append(&watch->request, request, JSON_COMPACT);
    json_decref(request);
    watch->endpoint = watch->etcd->endpoint;
    if (!watch->request.failed)
        watch->stream = etcd_stream_start(watch->etcd, "/v3/watch", buffer_span(&watch->request),
                                          on_stream_progress, on_stream_end, watch);
    if (!watch->stream)
        timer_set(&watch->restart, RETRY_DELAY);
}

static void on_read(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct etcd_watch *watch = CONTAINER_OF(call, struct etcd_watch, reading);
    etcd_health_note(watch->health, ETCD_READING, reply);
    if (reply->error) {
        set_leases(watch, ETCD_LEASE_UNKNOWN);
        timer_set(&watch->restart, RETRY_DELAY);
        return;
    }
    set_leases(watch, ETCD_LEASE_LOST);
    json_t *pairs = json_object_get(reply->json, "kvs");
    bool has_state = false;
    for (size_t i = 0; i < json_array_size(pairs); i++)
        has_state |= note_pair(watch, json_array_get(pairs, i), true);
    if (!has_state)
        note_state(watch, NULL);
    watch_after(watch, etcd_read_number(json_object_get(reply->json, "header"), "revision"));
}

static void restart(struct timer *timer)
{
    struct etcd_watch *watch = CONTAINER_OF(timer, struct etcd_watch, restart);
    http_call_cancel(watch->stream);
    watch->stream = NULL;
    etcd_call_start(&watch->reading, watch->etcd, "/v3/kv/range", all_keys(watch->etcd), true,
                    on_read);
}

/* The lease. */

/* Each of the lease's calls ends here. Returns whether it succeeded. */
static bool note_lease_reply(struct etcd_watch *watch, const struct etcd_reply *reply)
{
    if (reply->error)
        etcd_health_note(watch->health, ETCD_LEASING, reply);
    if (reply->error && !reply->answered)
        set_leases(watch, ETCD_LEASE_UNKNOWN);
    if (watch->stream && (reply->error || watch->endpoint != watch->etcd->endpoint))
        timer_set(&watch->restart, 0);
    return !reply->error;
}

/* A granted lease shows that etcd is healthy only once the node's key has been written with it. */
static void end_renewal(struct etcd_watch *watch, const struct etcd_reply *reply)
{
    if (watch->lease && !reply->error)
        etcd_health_note(watch->health, ETCD_LEASING, reply);
    timer_set(&watch->renew, RENEWAL_INTERVAL);
}

static void on_node_key_put(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct etcd_watch *watch = CONTAINER_OF(call, struct etcd_watch, leasing);
    if (!note_lease_reply(watch, reply))
        watch->lease = 0;
    end_renewal(watch, reply);
}

static void put_node_key(struct etcd_watch *watch)
{
    const struct cluster *cluster = watch->etcd->cluster;
    const char *address = cluster_config(cluster)->cluster.nodes[cluster->self->index].address;
    json_t *request = json_pack("{s:o, s:o, s:o}", "key",
                                etcd_key(watch->etcd, NODE_KEYS "%s", cluster->self->name), "value",
                                etcd_encode(span_of(address)), "lease", etcd_number(watch->lease));
    etcd_call_start(&watch->leasing, watch->etcd, "/v3/kv/put", request, true, on_node_key_put);
}

/* Handles a grant or a renewal. A lease that has expired or been forgotten has no TTL. */
static void on_leased(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct etcd_watch *watch = CONTAINER_OF(call, struct etcd_watch, leasing);
    int64_t before = watch->lease;
    if (note_lease_reply(watch, reply))
        watch->lease =
            etcd_read_number(reply->json, "TTL") > 0 ? etcd_read_number(reply->json, "ID") : 0;
    if (watch->stream && before && !watch->lease)
        timer_set(&watch->restart, 0);
    if (watch->lease && (!before || watch->etcd->cluster->self->etcd_lease == ETCD_LEASE_LOST))
        put_node_key(watch);
    else
        end_renewal(watch, reply);
}

static void renew(struct timer *timer)
{
    struct etcd_watch *watch = CONTAINER_OF(timer, struct etcd_watch, renew);
    int64_t lifetime =
        MAX(cluster_config(watch->etcd->cluster)->cluster.node_timeout, SHORTEST_LEASE);
    json_t *request =
        watch->lease ? json_pack("{s:o}", "ID", etcd_number(watch->lease))
                     : json_pack("{s:o}", "TTL", etcd_number((lifetime + SECOND - 1) / SECOND));
    etcd_call_start(&watch->leasing, watch->etcd,
                    watch->lease ? "/v3/lease/keepalive" : "/v3/lease/grant", request, true,
                    on_leased);
}

void etcd_watch_start(struct etcd_watch *watch, struct etcd *etcd, struct etcd_health *health)
{
    *watch = (struct etcd_watch){.etcd = etcd, .health = health};
    timer_init(&watch->restart, etcd->cluster->loop, restart);
    timer_init(&watch->renew, etcd->cluster->loop, renew);
    timer_set(&watch->restart, 0);
    timer_set(&watch->renew, 0);
}

void etcd_watch_stop(struct etcd_watch *watch)
{
    http_call_cancel(watch->stream);
    etcd_call_cancel(&watch->reading);
    etcd_call_cancel(&watch->leasing);
    timer_destroy(&watch->restart);
    timer_destroy(&watch->renew);
    buffer_free(&watch->request);
}
