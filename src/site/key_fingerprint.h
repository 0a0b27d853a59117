/* A hash of the settings that decide which of a site's requests are cached, and under what keys.
 *
 * A purge or an invalidation computes keys with the current settings, so it misses objects that
 * were stored under others. Those objects need revalidation if the old settings come back. */
#pragma once

#include "site/config.h"

/* The result is never 0. It is stored in the cache file, so the same settings must give the same
 * number in every version. Settings that have no effect on keys do not count. */
uint64_t site_key_fingerprint(const struct site *site);
