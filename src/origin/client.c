#include "origin/client.h"

#include <stdlib.h>

#include "base/macros.h"
#include "origin/lane.h"

#define LANE_COUNT 32

/* Unless told, libcurl shrinks its pool after each burst. */
#define CONNECTIONS_KEPT 1024L

struct lane {
    struct loop *loop;
    CURLM *multi;
    struct task kick; /* libcurl's timeout of zero */
    struct timer timer;
};

struct origin_client {
    struct loop *loop;
    struct lane *lanes[LANE_COUNT]; /* made on first use */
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

static struct lane *lane_create(struct loop *loop)
{
    struct lane *lane = calloc(1, sizeof *lane);
    if (!lane || !(lane->multi = curl_multi_init())) {
        free(lane);
        return NULL;
    }
    lane->loop = loop;
    task_init(&lane->kick, loop, on_kick);
    timer_init(&lane->timer, loop, on_timer);
    curl_multi_setopt(lane->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(lane->multi, CURLMOPT_SOCKETDATA, lane);
    curl_multi_setopt(lane->multi, CURLMOPT_TIMERFUNCTION, set_timeout);
    curl_multi_setopt(lane->multi, CURLMOPT_TIMERDATA, lane);
    curl_multi_setopt(lane->multi, CURLMOPT_MAXCONNECTS, CONNECTIONS_KEPT);
    curl_multi_setopt(lane->multi, CURLMOPT_PIPELINING, (long)CURLPIPE_NOTHING);
    return lane;
}

static void lane_destroy(struct lane *lane)
{
    if (!lane)
        return;
    curl_multi_cleanup(lane->multi);
    task_cancel(&lane->kick);
    timer_destroy(&lane->timer);
    free(lane);
}

struct origin_client *origin_client_create(struct loop *loop)
{
    struct origin_client *client = calloc(1, sizeof *client);
    if (client)
        client->loop = loop;
    return client;
}

void origin_client_destroy(struct origin_client *client)
{
    for (size_t i = 0; client && i < LANE_COUNT; i++)
        lane_destroy(client->lanes[i]);
    free(client);
}

struct loop *origin_client_loop(struct origin_client *client)
{
    return client->loop;
}

bool lane_join(struct origin_client *client, uint64_t affinity, struct lane_member *member)
{
    struct lane **lane = &client->lanes[affinity % LANE_COUNT];
    if (!*lane && !(*lane = lane_create(client->loop)))
        return false;
    curl_easy_setopt(member->handle, CURLOPT_PRIVATE, member);
    if (curl_multi_add_handle((*lane)->multi, member->handle) != CURLM_OK)
        return false;
    member->lane = *lane;
    return true;
}

void lane_leave(struct lane_member *member)
{
    if (member->lane)
        curl_multi_remove_handle(member->lane->multi, member->handle);
    member->lane = NULL;
}
