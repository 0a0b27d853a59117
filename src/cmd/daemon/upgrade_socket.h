/* The connection between the old process and the new one in an upgrade. Any version must be able to
 * take over from the one before it, so lines are added but never changed.
 *
 * The new process starts with descriptors from 3 on, which LARDER_UPGRADE names in order: `link`,
 * `lock` if there is a folder, and the listening sockets (ports.h). Then lines go over `link`:
 *
 *   new  prepared      its configuration is valid
 *   old  go PINS       it has paused, and the new one may open the folder. PINS lists the bodies
 *                      on disk that it is still reading
 *   new  ready         it could serve. Until the answer it can be killed with nothing lost
 *   old  yours         the new process serves from here on
 *
 * And for as long as the old process drains:
 *
 *   old  PURGE         a line as in store/purges/purge_file.h. Any other means that some were lost
 *   old  await N       N counts the purges so far
 *   new  done N ERRNO TOO_FEW    as in a purge_waiter */
#pragma once

#include <event2/bufferevent.h>

#include "base/buffer.h"
#include "base/loop.h"

#define UPGRADE_VARIABLE "LARDER_UPGRADE"
#define FIRST_PASSED_FD 3

/* These two block, until `deadline` by the steady clock. They return 0 or an errno: ETIMEDOUT,
 * EPIPE if the other process has gone, or EPROTO if it says something else. */
int upgrade_socket_send(int fd, struct span text, int64_t deadline);

/* Reads a line that starts with `word`. What follows that goes in `rest`, if given. */
int upgrade_socket_expect(int fd, struct span word, struct buffer *rest, int64_t deadline);

/* Reads and writes the socket without blocking. Part of its owner's struct; the owner sets the
 * callbacks. */
struct upgrade_watch {
    void (*on_line)(struct upgrade_watch *watch, struct span line);
    void (*on_close)(struct upgrade_watch *watch);
    struct bufferevent *stream;
};

/* Borrows the descriptor. Stop the watch whether or not this succeeds. */
bool upgrade_watch_start(struct upgrade_watch *watch, struct loop *loop, int fd);
bool upgrade_watch_send(struct upgrade_watch *watch, struct span text);

/* Waits for what is unsent to go, until `deadline`. */
void upgrade_watch_stop(struct upgrade_watch *watch, int64_t deadline);
