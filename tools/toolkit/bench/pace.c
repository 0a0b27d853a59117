/* A client that sends requests at a fixed rate, however the server fares. A request's latency runs
 * from the time at which it was due, so a stall counts against every request that it holds up.
 * It ends with one line of JSON.
 *
 * Usage: bench-pace PORT RATE SECONDS FIRST COUNT BEFORE AFTER
 * A request is BEFORE, a number and AFTER. The numbers are the COUNT from FIRST on, shuffled. */
#include <netinet/in.h>
#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>

#define CONNECTIONS 64
#define SECOND INT64_C(1000000000)
#define PATIENCE (20 * SECOND)
#define STRIDE 15485863 /* a prime, so that its multiples reach every number before any repeats */

struct connection {
    int socket;
    int64_t due;
    char head[2048];
    size_t head_length;
    bool has_head;
    int64_t unread; /* of the body */
};

static struct connection connections[CONNECTIONS];
static struct pollfd busy[CONNECTIONS]; /* with -1 for a connection that is free */
static int64_t rate, total, first, count, start;
static const char *before, *after;
static int64_t sent, answered, errors, from_disk;
static int64_t *latencies;

static void require(bool condition, const char *complaint)
{
    if (!condition) {
        fprintf(stderr, "bench-pace: %s\n", complaint);
        exit(EXIT_FAILURE);
    }
}

static int64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static int connect_to(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    int client = socket(AF_INET, SOCK_STREAM, 0);
    require(client >= 0 && connect(client, (struct sockaddr *)&address, sizeof address) == 0,
            "cannot connect");
    return client;
}

/* Sends what is due on the connections that are free. Returns how long there is nothing to do. */
static int64_t send_due(void)
{
    for (int i = 0; i < CONNECTIONS && sent < total; i++) {
        if (busy[i].fd >= 0)
            continue;
        int64_t due = start + sent * SECOND / rate;
        int64_t wait = due - now();
        if (wait > 0)
            return wait;
        char request[2048];
        long long number = first + sent++ * STRIDE % count;
        int length = snprintf(request, sizeof request, "%s%lld%s", before, number, after);
        int client = connections[i].socket;
        require(length < (int)sizeof request &&
                    send(client, request, (size_t)length, MSG_NOSIGNAL) == length,
                "cannot send a request");
        connections[i] = (struct connection){.socket = client, .due = due};
        busy[i].fd = client;
    }
    return PATIENCE;
}

static void read_head(struct connection *connection)
{
    char *head = connection->head;
    ssize_t received = recv(connection->socket, head + connection->head_length,
                            sizeof connection->head - 1 - connection->head_length, 0);
    require(received > 0, "a response has no head");
    connection->head_length += (size_t)received;
    char *end = strstr(head, "\r\n\r\n");
    if (!end)
        return;
    *end = '\0';
    const char *length = strcasestr(head, "\nContent-Length:");
    require(length, "a response has no length");
    connection->has_head = true;
    connection->unread =
        strtoll(strchr(length, ':') + 1, NULL, 10) - (head + connection->head_length - (end + 4));
    errors += strncmp(head, "HTTP/1.1 200", 12) != 0;
    from_disk += strstr(head, "detail=disk") != NULL;
}

/* Returns whether the response is whole. */
static bool receive(struct connection *connection)
{
    if (connection->has_head) {
        static char body[65536];
        ssize_t received = recv(connection->socket, body, sizeof body, 0);
        require(received > 0, "a body was cut short");
        connection->unread -= received;
    } else {
        read_head(connection);
    }
    return connection->has_head && connection->unread == 0;
}

static void await_responses(int64_t wait)
{
    struct timespec timeout = {.tv_sec = wait / SECOND, .tv_nsec = wait % SECOND};
    require(ppoll(busy, CONNECTIONS, &timeout, NULL) != 0 || wait < PATIENCE, "no response came");
    for (int i = 0; i < CONNECTIONS; i++) {
        if (busy[i].revents && receive(&connections[i])) {
            latencies[answered++] = now() - connections[i].due;
            busy[i].fd = -1;
        }
    }
}

static int by_size(const void *left, const void *right)
{
    int64_t difference = *(const int64_t *)left - *(const int64_t *)right;
    return (difference > 0) - (difference < 0);
}

static double percentile_milliseconds(int64_t percent)
{
    int64_t place = (total - 1) * percent / 100;
    return (double)latencies[place] / 1e6;
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 8, "usage: bench-pace PORT RATE SECONDS FIRST COUNT BEFORE AFTER");
    rate = strtoll(arguments[2], NULL, 10);
    total = rate * strtoll(arguments[3], NULL, 10);
    first = strtoll(arguments[4], NULL, 10);
    count = strtoll(arguments[5], NULL, 10);
    before = arguments[6];
    after = arguments[7];
    require(rate > 0 && total > 0 && count > 0, "RATE, SECONDS and COUNT must be above zero");
    latencies = calloc((size_t)total, sizeof *latencies);
    require(latencies, "out of memory");
    for (int i = 0; i < CONNECTIONS; i++) {
        connections[i].socket = connect_to((uint16_t)strtoul(arguments[1], NULL, 10));
        busy[i] = (struct pollfd){.fd = -1, .events = POLLIN};
    }

    prctl(PR_SET_TIMERSLACK, 1); /* or each request would leave up to 50 µs late */
    start = now() + SECOND / 20; /* by when the server has accepted the connections */
    while (answered < total)
        await_responses(send_due());

    qsort(latencies, (size_t)total, sizeof *latencies, by_size);
    printf("{\"requests\": %lld, \"errors\": %lld, \"from_disk\": %lld, "
           "\"median\": %f, \"p99\": %f, \"slowest\": %f}\n",
           (long long)total, (long long)errors, (long long)from_disk, percentile_milliseconds(50),
           percentile_milliseconds(99), percentile_milliseconds(100));
    return EXIT_SUCCESS;
}
