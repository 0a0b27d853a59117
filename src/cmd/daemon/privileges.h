/* Becoming the user that the setting `user` names, once the ports are bound. */
#pragma once

#include "cmd/daemon/ports.h"
#include "proxy/config/manager.h"

/* Each is true if there is no such setting, and otherwise may say what is wrong in `error_text`.
 * Each adds a warning to the control's review for any file that the user could not use. */

/* For a check of the configuration. To find those files, root becomes the user for good. */
bool privileges_check(const struct config *config, struct config_manager *manager,
                      struct buffer *error_text);

/* Gives that user the unix sockets, and the folder and the access log if they have to be created.
 * Nothing that was there already changes hands, since a slip in the file could name /etc. */
bool privileges_drop(const struct config *config, struct config_manager *manager,
                     const struct ports *ports, struct buffer *error_text);
