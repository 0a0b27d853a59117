/* The new process's side of an upgrade (upgrade_socket.h): being given the folder, and then
 * carrying out the purges that the old process makes while it drains. */
#pragma once

#include "cmd/daemon/inherited_fds.h"
#include "cmd/daemon/upgrade_socket.h"
#include "proxy/proxy.h"

/* Part of its owner's struct, and zeroed at first. */
struct predecessor {
    struct proxy *proxy; /* NULL if there is none, or no longer */
    int upgrade_fd;
    struct upgrade_watch watch;
    void (*gone)(struct predecessor *predecessor);

    struct purge_waiter receipt;
    struct task saved;
    uint64_t awaited; /* the number that the receipt is for */
    uint64_t asked;   /* the latest that the old process has asked about */
    bool owes_answer; /* to that */
    int error;        /* with any purge so far */
};

/* These two block, and log why if they fail. */

/* Says that the configuration is valid, and waits for the old process to stand still. */
bool predecessor_await_folder(struct inherited_fds *inherited);

/* Says that all is ready to serve, and waits for leave to. `gone` is called once the old process
 * has exited. */
bool predecessor_take_over(struct predecessor *predecessor, struct proxy *proxy, struct loop *loop,
                           int upgrade_fd, void (*gone)(struct predecessor *predecessor));

/* Before the cluster and the store stop. */
void predecessor_disconnect(struct predecessor *predecessor);

static inline bool predecessor_is_draining(const struct predecessor *predecessor)
{
    return predecessor->proxy != NULL;
}
