/* A check of this node's own [node] section, by which the others find it. */
#pragma once

#include "site/config.h"

/* Logs each of its addresses at which the node is known not to listen. That is no error, since
 * something may pass connections on, but otherwise the others would take the node to be down. */
void own_section_check(const struct config *config);
