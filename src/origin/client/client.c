#include "origin/client/client.h"

#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "base/macros.h"
#include "origin/client/keepalive.h"

#define MULTI_CAPACITY 64
#define MULTI_DESCRIPTORS 2 /* libcurl gives each multi handle a pair of sockets */
#define MULTI_IDLE_TIME MINUTE
#define BUCKET_COUNT 1024

/* A socket on which libcurl waits. */
struct socket_watch {
    struct multi *multi;
    const CURL *handle; /* only to compare */
    curl_socket_t socket;
    int wanted;
    struct event event;
    LIST_ENTRY(socket_watch) link;
};

/* A multi handle, with its idle connections. */
struct multi {
    struct origin_client *client;
    uint64_t affinity;
    size_t member_count;
    size_t most_members; /* and so the most connections that it can have */
    bool parked;
    CURLM *handle;
    LIST_HEAD(, socket_watch) watches;
    struct idle_connections connections;
    struct task run_now; /* for libcurl's timeout of zero */
    struct timer timer;
    struct timer idle;
    LIST_ENTRY(multi) link; /* unless it is full */
    TAILQ_ENTRY(multi) parked_link;
};

struct origin_client {
    struct loop *loop;
    LIST_HEAD(, multi) buckets[BUCKET_COUNT]; /* multi handles with room, by affinity */
    TAILQ_HEAD(, multi) parked;               /* those with no member, the longest idle first */
    size_t idle_descriptors;                  /* those that the parked ones may keep open */
    size_t idle_limit;
};

bool origin_library_start(void)
{
    return curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
}

void origin_library_stop(void)
{
    curl_global_cleanup();
}

static struct multi_member *member_of(CURL *handle)
{
    void *member = NULL;
    curl_easy_getinfo(handle, CURLINFO_PRIVATE, &member);
    return member;
}

static void stop_request(struct multi *multi, struct multi_member *member)
{
    curl_multi_remove_handle(multi->handle, member->handle);
    keepalive_detach(member, &multi->connections);
}

static bool start_request(struct multi *multi, struct multi_member *member,
                          struct idle_connections *idle)
{
    if (keepalive_attach(member, idle, multi->client->loop) &&
        curl_multi_add_handle(multi->handle, member->handle) == CURLM_OK)
        return true;
    keepalive_detach(member, &multi->connections);
    return false;
}

static void end_request(struct multi *multi, struct multi_member *member, CURLcode result)
{
    ASSERT(member->multi == multi);
    result = keepalive_finish_request(member, result);
    if (!keepalive_wants_retry(member, result)) {
        member->done(member, result);
        return;
    }
    /* The other kept connections are older than the one that failed, and so no likelier to work. */
    stop_request(multi, member);
    if (!start_request(multi, member, &(struct idle_connections){0}))
        member->done(member, CURLE_OUT_OF_MEMORY);
}

static void drive(struct multi *multi, curl_socket_t socket, int readiness)
{
    int count;
    curl_multi_socket_action(multi->handle, socket, readiness, &count);
    for (CURLMsg *message; (message = curl_multi_info_read(multi->handle, &count));)
        end_request(multi, member_of(message->easy_handle), message->data.result);
}

static void on_socket(evutil_socket_t socket, short what, void *multi)
{
    drive(multi, socket,
          (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0));
}

static void on_run_now(struct task *task)
{
    drive(CONTAINER_OF(task, struct multi, run_now), CURL_SOCKET_TIMEOUT, 0);
}

static void on_timer(struct timer *timer)
{
    drive(CONTAINER_OF(timer, struct multi, timer), CURL_SOCKET_TIMEOUT, 0);
}

static void arm(struct socket_watch *watch, bool paused)
{
    short what = (short)((watch->wanted & CURL_POLL_IN && !paused ? EV_READ : 0) |
                         (watch->wanted & CURL_POLL_OUT ? EV_WRITE : 0));
    event_assign(&watch->event, loop_events(watch->multi->client->loop), watch->socket,
                 (short)(what | EV_PERSIST), on_socket, watch->multi);
    if (what)
        event_add(&watch->event, NULL);
}

static void watch_destroy(struct socket_watch *watch)
{
    event_del(&watch->event);
    LIST_REMOVE(watch, link);
    free(watch);
}

/* Returning -1 would fail the whole multi handle. A socket that cannot be watched times out
 * instead. */
static int watch_socket(CURL *handle, curl_socket_t socket, int wanted, void *context,
                        void *previous)
{
    struct multi *multi = context;
    if (previous)
        watch_destroy(previous);
    struct socket_watch *watch = wanted == CURL_POLL_REMOVE ? NULL : malloc(sizeof *watch);
    if (watch) {
        *watch = (struct socket_watch){
            .multi = multi, .handle = handle, .socket = socket, .wanted = wanted};
        LIST_INSERT_HEAD(&multi->watches, watch, link);
        const struct multi_member *member = member_of(handle); /* none for libcurl's own handles */
        arm(watch, member && member->paused);
    }
    curl_multi_assign(multi->handle, socket, watch);
    return 0;
}

void multi_pause_reading(struct multi_member *member, bool paused)
{
    bool changes = member->paused != paused;
    member->paused = paused;
    if (!changes || !member->multi)
        return;
    struct socket_watch *watch;
    LIST_FOREACH (watch, &member->multi->watches, link) {
        if (watch->handle == member->handle) {
            event_del(&watch->event);
            arm(watch, paused);
        }
    }
}

static int set_timeout(CURLM *handle UNUSED, long delay, void *context)
{
    struct multi *multi = context;
    /* The timer must not fire early: libcurl would find nothing due, and not set it again. */
    if (delay > 0)
        timer_set(&multi->timer, delay + 1);
    else if (delay == 0)
        task_post(&multi->run_now);
    else
        timer_stop(&multi->timer);
    return 0;
}

static void unpark(struct multi *multi)
{
    if (!multi->parked)
        return;
    multi->parked = false;
    TAILQ_REMOVE(&multi->client->parked, multi, parked_link);
    multi->client->idle_descriptors -= MULTI_DESCRIPTORS + multi->most_members;
}

/* Each is destroyed on the loop's next turn, since libcurl may be running in it now. */
static void trim_parked(struct origin_client *client)
{
    while (client->idle_descriptors > client->idle_limit) {
        struct multi *oldest = TAILQ_FIRST(&client->parked);
        unpark(oldest);
        timer_set(&oldest->idle, 0);
    }
}

static void park(struct multi *multi, int64_t idle_limit)
{
    struct origin_client *client = multi->client;
    multi->parked = true;
    TAILQ_INSERT_TAIL(&client->parked, multi, parked_link);
    client->idle_descriptors += MULTI_DESCRIPTORS + multi->most_members;
    timer_set(&multi->idle, MAX(MULTI_IDLE_TIME, idle_limit));
    trim_parked(client);
}

static void multi_destroy(struct multi *multi)
{
    DEBUG_ASSERT(multi->member_count == 0);
    unpark(multi);
    LIST_REMOVE(multi, link);
    idle_connections_close(&multi->connections);
    curl_multi_cleanup(multi->handle);
    task_cancel(&multi->run_now);
    timer_destroy(&multi->timer);
    timer_destroy(&multi->idle);
    free(multi);
}

static void on_idle(struct timer *timer)
{
    struct multi *multi = CONTAINER_OF(timer, struct multi, idle);
    if (multi->member_count == 0)
        multi_destroy(multi);
}

static struct multi *multi_create(struct origin_client *client, uint64_t affinity)
{
    struct loop *loop = client->loop;
    struct multi *multi = calloc(1, sizeof *multi);
    if (!multi || !(multi->handle = curl_multi_init())) {
        free(multi);
        return NULL;
    }
    multi->client = client;
    multi->affinity = affinity;
    LIST_INSERT_HEAD(&client->buckets[affinity % BUCKET_COUNT], multi, link);
    task_init(&multi->run_now, loop, on_run_now);
    timer_init(&multi->timer, loop, on_timer);
    timer_init(&multi->idle, loop, on_idle);
    curl_multi_setopt(multi->handle, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(multi->handle, CURLMOPT_SOCKETDATA, multi);
    curl_multi_setopt(multi->handle, CURLMOPT_TIMERFUNCTION, set_timeout);
    curl_multi_setopt(multi->handle, CURLMOPT_TIMERDATA, multi);
    /* The limit applies to each connection cache, and keepalive.c gives each connection its own. */
    curl_multi_setopt(multi->handle, CURLMOPT_MAXCONNECTS, 1L);
    curl_multi_setopt(multi->handle, CURLMOPT_PIPELINING, (long)CURLPIPE_NOTHING);
    return multi;
}

struct origin_client *origin_client_create(struct loop *loop)
{
    struct origin_client *client = calloc(1, sizeof *client);
    if (!client)
        return NULL;
    client->loop = loop;
    client->idle_limit = SIZE_MAX;
    TAILQ_INIT(&client->parked);
    return client;
}

void origin_client_limit_idle(struct origin_client *client, size_t descriptors)
{
    client->idle_limit = MAX(descriptors, MULTI_DESCRIPTORS + MULTI_CAPACITY);
    trim_parked(client);
}

void origin_client_destroy(struct origin_client *client)
{
    for (size_t i = 0; client && i < BUCKET_COUNT; i++) {
        for (struct multi *multi = LIST_FIRST(&client->buckets[i]), *next; multi; multi = next) {
            next = LIST_NEXT(multi, link);
            multi_destroy(multi);
        }
    }
    free(client);
}

struct loop *origin_client_loop(struct origin_client *client)
{
    return client->loop;
}

static struct multi *find_room(struct origin_client *client, uint64_t affinity)
{
    struct multi *multi;
    LIST_FOREACH (multi, &client->buckets[affinity % BUCKET_COUNT], link) {
        if (multi->affinity == affinity)
            return multi;
    }
    return multi_create(client, affinity);
}

bool multi_join(struct origin_client *client, uint64_t affinity, struct multi_member *member)
{
    ASSERT_ON_LOOP(client->loop);
    ASSERT(!member->multi);
    struct multi *multi = find_room(client, affinity);
    if (!multi)
        return false;
    curl_easy_setopt(member->handle, CURLOPT_PRIVATE, member);
    if (!start_request(multi, member, &multi->connections))
        return false;
    member->multi = multi;
    unpark(multi);
    if (++multi->member_count == MULTI_CAPACITY)
        LIST_REMOVE(multi, link);
    multi->most_members = MAX(multi->most_members, multi->member_count);
    return true;
}

void multi_leave(struct multi_member *member)
{
    struct multi *multi = member->multi;
    if (!multi)
        return;
    ASSERT_ON_LOOP(multi->client->loop);
    ASSERT(multi->member_count > 0 && !multi->parked);
    stop_request(multi, member);
    member->multi = NULL;
    /* It moves to the front, since it is the likeliest to have an idle connection. */
    if (multi->member_count-- < MULTI_CAPACITY)
        LIST_REMOVE(multi, link);
    LIST_INSERT_HEAD(&multi->client->buckets[multi->affinity % BUCKET_COUNT], multi, link);
    if (multi->member_count == 0)
        park(multi, member->idle_limit);
}
