/* The old process's side of an upgrade (upgrade_socket.h): starting a successor, and either handing
 * it the folder or, if it fails at any step, going on as before. */
#pragma once

#include "cmd/daemon/purge_forwarder.h"

struct server;

enum upgrade_stage {
    UPGRADE_NONE,
    UPGRADE_DEFERRED,       /* until the process before this one has gone */
    UPGRADE_STARTING,       /* the successor is reading its configuration */
    UPGRADE_AWAITING_ADMIN, /* calls to the admin server are finishing */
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

/* Starts an upgrade, and logs how it goes. A successful one ends in server_retire. */
void upgrade_begin(struct upgrade *upgrade);

/* Abandons an upgrade that is under way or deferred. */
void upgrade_cancel(struct upgrade *upgrade);

/* Call it once the workers have stopped. The upgrade socket stays open until the process exits,
 * which is how the successor knows that it has the folder to itself. */
void upgrade_finish(struct upgrade *upgrade);
