/* The state store that keeps the state as one key in etcd. The revision is the key's mod_revision,
 * or 0 if the key does not exist. */
#include <stdio.h>
#include <stdlib.h>

#include "cluster/state/etcd_watch.h"
#include "cluster/state/state_store.h"

struct etcd_store {
    struct state_store store;
    struct etcd etcd;
    struct etcd_health health;
    struct etcd_watch watch;

    /* The read or swap under way. */
    struct etcd_call call;
    state_store_done *done;
};

static void finish(struct etcd_store *store, struct state_store_result result)
{
    store->done(store->etcd.cluster->edits, &result);
}

static void fail(struct etcd_store *store, enum state_store_status status, const char *what,
                 const char *why)
{
    struct buffer problem = {0};
    buffer_printf(&problem, "%s: %s", what, why);
    finish(store, (struct state_store_result){
                      status, .problem = buffer_string(&problem) ? problem.data : why});
    buffer_free(&problem);
}

static void on_read(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct etcd_store *store = CONTAINER_OF(call, struct etcd_store, call);
    if (reply->error) {
        char what[64];
        snprintf(what, sizeof what, "etcd, which keeps the table, %s",
                 etcd_failure_phrase(reply->answered));
        fail(store, STATE_STORE_FAILED, what, reply->error);
        return;
    }
    json_t *pair = json_array_get(json_object_get(reply->json, "kvs"), 0);
    const char *problem;
    json_t *state = etcd_read_state(pair, &problem);
    if (state)
        finish(store, (struct state_store_result){STATE_STORE_DONE, NULL, state,
                                                  etcd_read_number(pair, "mod_revision")});
    else
        fail(store, STATE_STORE_FAILED, "the table in etcd cannot be read", problem);
    json_decref(state);
}

static void read_state(struct state_store *base, state_store_done *done)
{
    struct etcd_store *store = CONTAINER_OF(base, struct etcd_store, store);
    store->done = done;
    etcd_call_start(&store->call, &store->etcd, "/v3/kv/range",
                    json_pack("{s:o}", "key", etcd_key(&store->etcd, ETCD_STATE_KEY)), true,
                    on_read);
}

static void on_swapped(struct etcd_call *call, const struct etcd_reply *reply)
{
    struct etcd_store *store = CONTAINER_OF(call, struct etcd_store, call);
    etcd_health_note_write(&store->health, reply);
    if (reply->undecided)
        fail(store, STATE_STORE_UNKNOWN, "etcd did not confirm the change", reply->error);
    else if (reply->error)
        fail(store, STATE_STORE_FAILED, "etcd did not take the change", reply->error);
    else if (json_flag_in(reply->json, "succeeded"))
        finish(store, (struct state_store_result){.status = STATE_STORE_DONE});
    else
        finish(store,
               (struct state_store_result){STATE_STORE_AGAIN, .problem = STATE_STORE_OVERTAKEN});
}

static void swap(struct state_store *base, int64_t revision, json_t *state, state_store_done *done)
{
    struct etcd_store *store = CONTAINER_OF(base, struct etcd_store, store);
    store->done = done;
    struct buffer text = {0};
    json_append(&text, state, JSON_COMPACT);
    json_t *key = etcd_key(&store->etcd, ETCD_STATE_KEY);
    json_t *comparison = json_pack("{s:O, s:s, s:s, s:o}", "key", key, "target", "MOD", "result",
                                   "EQUAL", "mod_revision", etcd_number(revision));
    json_t *put = json_pack("{s:o, s:o}", "key", key, "value",
                            text.failed ? NULL : etcd_encode(buffer_span(&text)));
    buffer_free(&text);
    etcd_call_start(
        &store->call, &store->etcd, "/v3/kv/txn",
        json_pack("{s:[o], s:[{s:o}]}", "compare", comparison, "success", "request_put", put),
        false, on_swapped);
}

static const char *store_error(struct state_store *base)
{
    return etcd_watch_error(&CONTAINER_OF(base, struct etcd_store, store)->watch);
}

static void destroy(struct state_store *base)
{
    struct etcd_store *store = CONTAINER_OF(base, struct etcd_store, store);
    etcd_call_cancel(&store->call);
    etcd_watch_stop(&store->watch);
    etcd_health_stop(&store->health);
    etcd_free(&store->etcd);
    free(store);
}

struct state_store *etcd_store_create(struct cluster *cluster)
{
    struct etcd_store *store = malloc(sizeof *store);
    if (!store)
        return NULL;
    *store = (struct etcd_store){.store = {read_state, swap, destroy, store_error, NULL}};
    bool ready = etcd_init(&store->etcd, cluster);
    etcd_health_start(&store->health, &store->etcd);
    etcd_watch_start(&store->watch, &store->etcd, &store->health);
    if (ready)
        return &store->store;
    destroy(&store->store);
    return NULL;
}
