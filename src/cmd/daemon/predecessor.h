/* The new process's side of an upgrade (upgrade_socket.h). It takes over the folder, and then
 * applies the purges that the old process makes while it drains. */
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

    struct purge_waiter waiter;
    struct task saved;
    uint64_t awaited; /* the purge number that the waiter is for */
    uint64_t asked;   /* the latest number that the old process has asked about */
    bool owes_answer; /* `asked` has yet to be awaited */
    int error;        /* set once any purge has failed */
};

/* These two block, and log why if they fail. */

/* Tells the old process that the configuration is valid, and waits for it to pause. */
bool predecessor_await_folder(struct inherited_fds *inherited);

/* Tells the old process that this one is ready, and waits for permission to serve. `gone` is called
 * once the old process has exited. */
bool predecessor_take_over(struct predecessor *predecessor, struct proxy *proxy, struct loop *loop,
                           int upgrade_fd, void (*gone)(struct predecessor *predecessor));

/* Call it before the cluster and the store stop. */
void predecessor_disconnect(struct predecessor *predecessor);

static inline bool predecessor_is_draining(const struct predecessor *predecessor)
{
    return predecessor->proxy != NULL;
}
