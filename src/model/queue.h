/* The one queueing formula that the models need. */
#pragma once

#include <math.h>

/* The mean time that work of length `service` spends at an M/M/1 or processor-sharing queue. At and
 * past saturation there is no steady state, and it is INFINITY. */
static inline double queue_time(double service, double utilisation)
{
    if (service <= 0)
        return 0;
    return utilisation < 1 ? service / (1 - utilisation) : INFINITY;
}
