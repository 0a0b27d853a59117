/* The floor of the benchmark: a loop that reads a request and writes a canned reply. No server
 * that parses HTTP over the same system calls can cost less.
 *
 * Usage: bench-floor PORT BODY_FILE keep-alive|close */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAX_DESCRIPTORS 65536
#define MAX_EVENTS 256
#define HEADER_ROOM 128

static char *reply;
static size_t reply_length;
static bool closes;
static size_t unsent[MAX_DESCRIPTORS];
static int poller;

static void require(bool condition, const char *what)
{
    if (!condition) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static void load_reply(const char *path)
{
    struct stat status;
    FILE *file = fopen(path, "rb");
    require(file && fstat(fileno(file), &status) == 0, path);
    size_t size = (size_t)status.st_size;
    reply = malloc(HEADER_ROOM + size);
    require(reply, "malloc");
    reply_length = snprintf(reply, HEADER_ROOM, "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n%s\r\n",
                            size, closes ? "Connection: close\r\n" : "");
    require(fread(reply + reply_length, 1, size, file) == size, path);
    reply_length += size;
    fclose(file);
}

static void watch(int operation, int descriptor, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.fd = descriptor};
    require(epoll_ctl(poller, operation, descriptor, &event) == 0, "epoll_ctl");
}

static int listen_on(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    int on = 1;
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    require(listener >= 0, "socket");
    /* The tool holds the port with a socket of its own. */
    require(setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0, "setsockopt");
    /* Accepted connections inherit this. */
    require(setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0, "setsockopt");
    require(bind(listener, (struct sockaddr *)&address, sizeof address) == 0, "bind");
    require(listen(listener, SOMAXCONN) == 0, "listen");
    return listener;
}

static void accept_client(int listener)
{
    int client = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    if (client < 0)
        return;
    require(client < MAX_DESCRIPTORS, "too many connections");
    unsent[client] = 0;
    watch(EPOLL_CTL_ADD, client, EPOLLIN);
}

/* Returns whether the connection stays open. wrk sends a request whole and then waits for the
 * reply, so one read is one request. */
static bool serve(int client)
{
    bool was_blocked = unsent[client] > 0;
    if (!was_blocked) {
        char request[4096];
        ssize_t received = recv(client, request, sizeof request, 0);
        if (received <= 0)
            return received < 0 && errno == EAGAIN;
        unsent[client] = reply_length;
    }

    /* MSG_MORE lets the reply's end share a packet with the close. */
    ssize_t sent = send(client, reply + reply_length - unsent[client], unsent[client],
                        MSG_NOSIGNAL | (closes ? MSG_MORE : 0));
    if (sent < 0 && errno != EAGAIN)
        return false;
    if (sent > 0)
        unsent[client] -= (size_t)sent;

    bool is_blocked = unsent[client] > 0;
    if (is_blocked != was_blocked)
        watch(EPOLL_CTL_MOD, client, is_blocked ? EPOLLOUT : EPOLLIN);
    return is_blocked || !closes;
}

int main(int count, char **arguments)
{
    if (count != 4) {
        fputs("usage: bench-floor PORT BODY_FILE keep-alive|close\n", stderr);
        return EXIT_FAILURE;
    }
    closes = strcmp(arguments[3], "close") == 0;
    load_reply(arguments[2]);
    int listener = listen_on((uint16_t)strtoul(arguments[1], NULL, 10));
    poller = epoll_create1(0);
    require(poller >= 0, "epoll_create1");
    watch(EPOLL_CTL_ADD, listener, EPOLLIN);

    for (;;) {
        struct epoll_event events[MAX_EVENTS];
        int ready = epoll_wait(poller, events, MAX_EVENTS, -1);
        for (int i = 0; i < ready; i++) {
            if (events[i].data.fd == listener)
                accept_client(listener);
            else if (!serve(events[i].data.fd))
                close(events[i].data.fd);
        }
    }
}
