/* Stamps put fetches and purges in one order. A stamp is clock_cache in microseconds, raised if
 * need be so that it is later than any made or observed before it. */
#pragma once

#include <stdint.h>

int64_t stamp_now(void);

/* Call for each stamp from an earlier run, while the server starts. If clock_cache is behind the
 * stamp it is moved up to it, since what that run stored would otherwise not age until then. */
void stamp_observe(int64_t stamp);
