/* Starts the process that is to take over, as upgrade_socket.h describes. */
#pragma once

#include "cmd/daemon/ports.h"

/* Runs the command line again, and so whichever program its first word now names. `lock` may be -1.
 * Returns 0 or an errno. */
int launch_successor(char **arguments, int upgrade_fd, int lock, const struct ports *ports,
                     pid_t *pid);
