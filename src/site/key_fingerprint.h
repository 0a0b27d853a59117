/* A site's keying: which requests it caches, and under what keys.
 *
 * A purge or a write finds objects by the keying of its own time, so it misses those that were
 * stored under another. They must not be trusted again if that one is put back. */
#pragma once

#include "site/config.h"

/* Never 0. It is stored in the cache file, so the same settings must give the same number in every
 * version. Settings that have no effect on keys do not count. */
uint64_t site_key_fingerprint(const struct site *site);
