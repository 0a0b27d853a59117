#include "origin/client.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/macros.h"
#include "origin/http_connection.h"

#define LANE_CAPACITY 64
#define LANE_DESCRIPTORS 2 /* libcurl gives each multi handle a pair of sockets */
#define LANE_IDLE_TIME MINUTE
#define BUCKET_COUNT 1024

/* A socket on which libcurl waits. */
struct watch {
    struct lane *lane;
    const CURL *handle; /* only to compare */
    curl_socket_t socket;
    int wanted;
    struct event event;
    LIST_ENTRY(watch) link;
};

struct lane {
    struct origin_client *client;
    struct loop *loop;
    uint64_t affinity;
    size_t member_count;
    size_t most_members; /* and so the most connections that it can have */
    bool parked;
    CURLM *multi;
    LIST_HEAD(, watch) watches;
    struct idle_connections connections;
    struct task kick; /* libcurl's timeout of zero */
    struct timer timer;
    struct timer idle;
    struct bucket *bucket;
    LIST_ENTRY(lane) link; /* unless it is full */
    TAILQ_ENTRY(lane) parked_link;
};

LIST_HEAD(bucket, lane);

struct origin_client {
    struct loop *loop;
    struct bucket buckets[BUCKET_COUNT]; /* lanes with room, by affinity */
    TAILQ_HEAD(, lane) parked;           /* lanes with no member, the longest so first */
    size_t idle_descriptors;             /* theirs */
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

static struct lane_member *member_of(CURL *handle)
{
    void *member = NULL;
    curl_easy_getinfo(handle, CURLINFO_PRIVATE, &member);
    return member;
}

static void stop_request(struct lane *lane, struct lane_member *member)
{
    curl_multi_remove_handle(lane->multi, member->handle);
    http_connection_detach(member, &lane->connections);
}

static bool start_request(struct lane *lane, struct lane_member *member,
                          struct idle_connections *idle)
{
    if (http_connection_attach(member, idle, lane->loop) &&
        curl_multi_add_handle(lane->multi, member->handle) == CURLM_OK)
        return true;
    http_connection_detach(member, &lane->connections);
    return false;
}

static void end_request(struct lane *lane, struct lane_member *member, CURLcode result)
{
    result = http_connection_conclude(member, result);
    if (!http_connection_wants_retry(member, result)) {
        member->done(member, result);
        return;
    }
    /* The other kept connections are older than the one that failed, and so no likelier to work. */
    stop_request(lane, member);
    if (!start_request(lane, member, &(struct idle_connections){0}))
        member->done(member, CURLE_OUT_OF_MEMORY);
}

static void drive(struct lane *lane, curl_socket_t socket, int readiness)
{
    int count;
    curl_multi_socket_action(lane->multi, socket, readiness, &count);
    for (CURLMsg *message; (message = curl_multi_info_read(lane->multi, &count));)
        end_request(lane, member_of(message->easy_handle), message->data.result);
}

static void on_socket(evutil_socket_t socket, short what, void *lane)
{
    drive(lane, socket,
          (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0));
}

static void on_kick(struct task *task)
{
    drive(CONTAINER_OF(task, struct lane, kick), CURL_SOCKET_TIMEOUT, 0);
}

static void on_timer(struct timer *timer)
{
    drive(CONTAINER_OF(timer, struct lane, timer), CURL_SOCKET_TIMEOUT, 0);
}

static void arm(struct watch *watch, bool held)
{
    short what = (short)((watch->wanted & CURL_POLL_IN && !held ? EV_READ : 0) |
                         (watch->wanted & CURL_POLL_OUT ? EV_WRITE : 0));
    event_assign(&watch->event, loop_events(watch->lane->loop), watch->socket,
                 (short)(what | EV_PERSIST), on_socket, watch->lane);
    if (what)
        event_add(&watch->event, NULL);
}

static void watch_destroy(struct watch *watch)
{
    event_del(&watch->event);
    LIST_REMOVE(watch, link);
    free(watch);
}

/* Returning -1 would fail the whole lane. A socket that cannot be watched times out instead. */
static int watch_socket(CURL *handle, curl_socket_t socket, int wanted, void *context,
                        void *previous)
{
    struct lane *lane = context;
    if (previous)
        watch_destroy(previous);
    struct watch *watch = wanted == CURL_POLL_REMOVE ? NULL : malloc(sizeof *watch);
    if (watch) {
        *watch = (struct watch){.lane = lane, .handle = handle, .socket = socket, .wanted = wanted};
        LIST_INSERT_HEAD(&lane->watches, watch, link);
        const struct lane_member *member = member_of(handle); /* none for libcurl's own handles */
        arm(watch, member && member->held);
    }
    curl_multi_assign(lane->multi, socket, watch);
    return 0;
}

void lane_hold(struct lane_member *member, bool held)
{
    bool changes = member->held != held;
    member->held = held;
    if (!changes || !member->lane)
        return;
    struct watch *watch;
    LIST_FOREACH (watch, &member->lane->watches, link) {
        if (watch->handle == member->handle) {
            event_del(&watch->event);
            arm(watch, held);
        }
    }
}

static int set_timeout(CURLM *multi UNUSED, long delay, void *context)
{
    struct lane *lane = context;
    /* Never early: libcurl would find nothing due, and not ask again for the same instant. */
    if (delay > 0)
        timer_set(&lane->timer, delay + 1);
    else if (delay == 0)
        task_post(&lane->kick);
    else
        timer_stop(&lane->timer);
    return 0;
}

static void unpark(struct lane *lane)
{
    if (!lane->parked)
        return;
    lane->parked = false;
    TAILQ_REMOVE(&lane->client->parked, lane, parked_link);
    lane->client->idle_descriptors -= LANE_DESCRIPTORS + lane->most_members;
}

/* Each goes on the loop's next turn, since libcurl may be at work in it now. */
static void trim_parked(struct origin_client *client)
{
    while (client->idle_descriptors > client->idle_limit) {
        struct lane *oldest = TAILQ_FIRST(&client->parked);
        unpark(oldest);
        timer_set(&oldest->idle, 0);
    }
}

static void park(struct lane *lane, int64_t idle_limit)
{
    struct origin_client *client = lane->client;
    lane->parked = true;
    TAILQ_INSERT_TAIL(&client->parked, lane, parked_link);
    client->idle_descriptors += LANE_DESCRIPTORS + lane->most_members;
    timer_set(&lane->idle, MAX(LANE_IDLE_TIME, idle_limit));
    trim_parked(client);
}

static void lane_destroy(struct lane *lane)
{
    unpark(lane);
    LIST_REMOVE(lane, link);
    idle_connections_close(&lane->connections);
    curl_multi_cleanup(lane->multi);
    task_cancel(&lane->kick);
    timer_destroy(&lane->timer);
    timer_destroy(&lane->idle);
    free(lane);
}

static void on_idle(struct timer *timer)
{
    struct lane *lane = CONTAINER_OF(timer, struct lane, idle);
    if (lane->member_count == 0)
        lane_destroy(lane);
}

static struct lane *lane_create(struct origin_client *client, struct bucket *bucket,
                                uint64_t affinity)
{
    struct loop *loop = client->loop;
    struct lane *lane = calloc(1, sizeof *lane);
    if (!lane || !(lane->multi = curl_multi_init())) {
        free(lane);
        return NULL;
    }
    lane->client = client;
    lane->loop = loop;
    lane->affinity = affinity;
    lane->bucket = bucket;
    LIST_INSERT_HEAD(bucket, lane, link);
    task_init(&lane->kick, loop, on_kick);
    timer_init(&lane->timer, loop, on_timer);
    timer_init(&lane->idle, loop, on_idle);
    curl_multi_setopt(lane->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(lane->multi, CURLMOPT_SOCKETDATA, lane);
    curl_multi_setopt(lane->multi, CURLMOPT_TIMERFUNCTION, set_timeout);
    curl_multi_setopt(lane->multi, CURLMOPT_TIMERDATA, lane);
    /* This counts for each cache, and each is for one connection. */
    curl_multi_setopt(lane->multi, CURLMOPT_MAXCONNECTS, 1L);
    curl_multi_setopt(lane->multi, CURLMOPT_PIPELINING, (long)CURLPIPE_NOTHING);
    return lane;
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
    client->idle_limit = MAX(descriptors, LANE_DESCRIPTORS + LANE_CAPACITY);
    trim_parked(client);
}

void origin_client_destroy(struct origin_client *client)
{
    for (size_t i = 0; client && i < BUCKET_COUNT; i++) {
        for (struct lane *lane = LIST_FIRST(&client->buckets[i]), *next; lane; lane = next) {
            next = LIST_NEXT(lane, link);
            lane_destroy(lane);
        }
    }
    free(client);
}

struct loop *origin_client_loop(struct origin_client *client)
{
    return client->loop;
}

static struct lane *find_room(struct origin_client *client, uint64_t affinity)
{
    struct bucket *bucket = &client->buckets[affinity % BUCKET_COUNT];
    struct lane *lane;
    LIST_FOREACH (lane, bucket, link) {
        if (lane->affinity == affinity)
            return lane;
    }
    return lane_create(client, bucket, affinity);
}

bool lane_join(struct origin_client *client, uint64_t affinity, struct lane_member *member)
{
    struct lane *lane = find_room(client, affinity);
    if (!lane)
        return false;
    curl_easy_setopt(member->handle, CURLOPT_PRIVATE, member);
    if (!start_request(lane, member, &lane->connections))
        return false;
    member->lane = lane;
    unpark(lane);
    if (++lane->member_count == LANE_CAPACITY)
        LIST_REMOVE(lane, link);
    lane->most_members = MAX(lane->most_members, lane->member_count);
    return true;
}

void lane_leave(struct lane_member *member)
{
    struct lane *lane = member->lane;
    if (!lane)
        return;
    stop_request(lane, member);
    member->lane = NULL;
    /* To the front, since it is now the likeliest to have a connection to spare. */
    if (lane->member_count-- < LANE_CAPACITY)
        LIST_REMOVE(lane, link);
    LIST_INSERT_HEAD(lane->bucket, lane, link);
    if (lane->member_count == 0)
        park(lane, member->idle_limit);
}
