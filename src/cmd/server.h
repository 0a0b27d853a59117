/* larderd's wiring: listeners, workers and the signals that steer them. */
#pragma once

#include "site/config.h"

/* Serves until told to stop, and returns the exit status. Takes the config over.
 * `path` is the file to reload, or NULL. */
int server_run(struct config *config, const char *path);
