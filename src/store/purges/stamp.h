/* Stamps put fetches and purges in one order. A stamp is the wall clock in microseconds, but later
 * than any made or witnessed before it, so the order holds when the clock steps back. */
#pragma once

#include <stdint.h>

int64_t stamp_now(void);

/* For a stamp from an earlier run. */
void stamp_witness(int64_t stamp);
