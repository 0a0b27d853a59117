#include "model/state.h"

#include <math.h>

#define PRECISION 1e-7
#define MOST_STEPS 100

/* Utilisation is close to a power of the growth, so the secant method on their logarithms takes a
 * few steps. Where it would leave what is known to hold the answer, bisection takes over. */
struct saturation saturation_find(struct utilisation (*utilisation_at)(const void *subject,
                                                                       double growth),
                                  const void *subject)
{
    const double limit = log(GROWTH_LIMIT);
    double low = -2 * limit;
    double high = limit + 1;
    double x = 0;
    double previous_x = NAN;
    double previous_y = NAN;
    struct utilisation utilisation = {0};
    for (int step = 0; step < MOST_STEPS; step++) {
        utilisation = utilisation_at(subject, exp(x));
        double y = log(fmax(utilisation.cpu, utilisation.disk));
        if (y < 0)
            low = x;
        else
            high = x;
        if (fabs(y) < PRECISION || high - low < PRECISION || low > limit)
            break;
        double next = x - (step == 0 ? y : y * (x - previous_x) / (y - previous_y));
        previous_x = x;
        previous_y = y;
        x = next > low && next < high ? next : (low + high) / 2;
    }
    return (struct saturation){
        .growth = x > limit ? INFINITY : exp(x),
        .resource = utilisation.disk > utilisation.cpu ? RESOURCE_DISK : RESOURCE_CPU,
    };
}
