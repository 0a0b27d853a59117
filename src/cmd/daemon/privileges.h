/* Becoming the user that the setting `user` names, once the ports are bound. */
#pragma once

#include "cmd/daemon/ports.h"

/* Each is true if there is no such setting, and otherwise may say what is wrong in `errors`. */

bool privileges_check(const struct config *config, struct buffer *errors);

/* Gives that user the unix sockets, and the folder and the access log if they have to be created.
 * Nothing that was there already changes hands, since a slip in the file could name /etc. `path` is
 * the configuration's, for a warning if the user could not reload it. */
bool privileges_drop(const struct config *config, const char *path, const struct ports *ports,
                     struct buffer *errors);
