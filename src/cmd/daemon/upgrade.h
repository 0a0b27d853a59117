/* The old process's side of an upgrade (upgrade_socket.h): starting a successor, and either handing
 * it the folder or, if it fails at any step, going on as before. */
#pragma once

#include "cmd/daemon/purge_forwarder.h"

struct server;

enum upgrade_stage {
    UPGRADE_NONE,
    UPGRADE_DEFERRED, /* until the process before this one has gone */
    UPGRADE_STARTING, /* the successor is reading its configuration */
    UPGRADE_QUIETING, /* calls to the admin server are finishing */
    UPGRADE_DONE,
};

/* Part of the server, and zeroed at first. */
struct upgrade {
    struct server *server;
    enum upgrade_stage stage;
    pid_t successor;
    int upgrade_fd;
    struct event answer;
    struct timer check;
    int64_t deadline;
    struct purge_forwarder forwarder;
};

void upgrade_init(struct upgrade *upgrade, struct server *server);

/* Logs how it goes. If it succeeds, it ends in server_retire. */
void upgrade_begin(struct upgrade *upgrade);

/* Gives up one that is under way. */
void upgrade_cancel(struct upgrade *upgrade);

/* Once the workers have stopped. The link stays open until the process exits, which is how the
 * successor knows that it has the folder to itself. */
void upgrade_finish(struct upgrade *upgrade);
