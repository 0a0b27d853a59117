/* The second stage of loading: a document is validated and becomes a configuration. */
#pragma once

#include "site/config.h"
#include "site/ini/document.h"

/* Returns NULL if there is any error, whether found here or before. The result borrows nothing from
 * the document. */
struct config *snapshot_build(const struct document *document, struct config_errors *errors);
