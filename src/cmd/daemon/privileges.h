/* Drops root, and becomes the user that the setting `user` names, once the ports are bound. */
#pragma once

#include "cmd/daemon/ports.h"
#include "proxy/config/manager.h"

/* Each succeeds at once without that setting, and on failure says why in `error_text`. Each adds a
 * warning to the manager's review for any file that the user could not use. */

/* For larderd -t. To test the files as that user, root becomes the user for good. */
bool privileges_check(const struct config *config, struct config_manager *manager,
                      struct buffer *error_text);

/* First gives that user the unix sockets, and the folder and the access log if they are new.
 * Nothing that already exists changes owner, since a mistake in the file could name /etc. */
bool privileges_drop(const struct config *config, struct config_manager *manager,
                     const struct ports *ports, struct buffer *error_text);
