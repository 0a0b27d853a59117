/* larderd's wiring: listeners, workers, the admin server and the signals that steer them. */
#pragma once

#include "proxy/control.h"

/* Serves until told to stop, and returns the exit status. Takes over `config`, which
 * came from control_load unless `control` is zeroed. */
int server_run(struct control *control, struct config *config);
