#include "origin/client.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/macros.h"
#include "origin/lane.h"

#define LANE_CAPACITY 64
#define LANE_DESCRIPTORS 2 /* libcurl gives each multi handle a pair of sockets */
#define LANE_IDLE_TIME MINUTE
#define BUCKET_COUNT 1024

struct lane {
    struct origin_client *client;
    struct loop *loop;
    uint64_t affinity;
    size_t member_count;
    size_t most_members; /* and so the most connections that it can have */
    bool parked;
    CURLM *multi;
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

static void drive(struct lane *lane, curl_socket_t socket, int readiness)
{
    int count;
    curl_multi_socket_action(lane->multi, socket, readiness, &count);
    for (CURLMsg *message; (message = curl_multi_info_read(lane->multi, &count));) {
        void *pointer;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &pointer);
        struct lane_member *member = pointer;
        member->done(member, message->data.result);
    }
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

/* Returning -1 would fail the whole lane. A socket that cannot be watched times out instead. */
static int watch_socket(CURL *handle UNUSED, curl_socket_t socket, int wanted, void *context,
                        void *previous)
{
    struct lane *lane = context;
    if (previous)
        event_free(previous);
    short what = (short)((wanted & CURL_POLL_IN ? EV_READ : 0) |
                         (wanted & CURL_POLL_OUT ? EV_WRITE : 0) | EV_PERSIST);
    struct event *event = NULL;
    if (wanted != CURL_POLL_REMOVE)
        event = event_new(loop_events(lane->loop), socket, what, on_socket, lane);
    if (event)
        event_add(event, NULL);
    curl_multi_assign(lane->multi, socket, event);
    return 0;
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

static void park(struct lane *lane)
{
    struct origin_client *client = lane->client;
    lane->parked = true;
    TAILQ_INSERT_TAIL(&client->parked, lane, parked_link);
    client->idle_descriptors += LANE_DESCRIPTORS + lane->most_members;
    timer_set(&lane->idle, LANE_IDLE_TIME);
    trim_parked(client);
}

static void lane_destroy(struct lane *lane)
{
    unpark(lane);
    LIST_REMOVE(lane, link);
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
    /* Unless told, libcurl shrinks its pool after each burst. */
    curl_multi_setopt(lane->multi, CURLMOPT_MAXCONNECTS, (long)LANE_CAPACITY);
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
    if (curl_multi_add_handle(lane->multi, member->handle) != CURLM_OK)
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
    curl_multi_remove_handle(lane->multi, member->handle);
    member->lane = NULL;
    /* To the front, since it is now the likeliest to have a connection to spare. */
    if (lane->member_count-- < LANE_CAPACITY)
        LIST_REMOVE(lane, link);
    LIST_INSERT_HEAD(lane->bucket, lane, link);
    if (lane->member_count == 0)
        park(lane);
}
