#include "model/renewal.h"

#include <math.h>

/* The estimate rests on the last repeated object having two requests, so the repeated ones must
 * have at least that many on average. */
static double exponent(double repeated, double their_requests)
{
    return repeated > 0 && their_requests >= 2 * repeated ? 1 - 2 * repeated / their_requests : NAN;
}

struct renewal renewal_estimate(const struct log_counts *counts)
{
    double to_repeated = counts->requests - counts->objects + counts->repeated;
    return (struct renewal){
        .alpha = exponent(counts->repeated, to_repeated),
        /* By (13), the paper's HK is these requests less the ones that met a change. */
        .alpha_renewal = exponent(counts->repeated, to_repeated - counts->changes),
        .duration = counts->duration,
    };
}

double renewal_change_rate(const struct renewal *renewal, double position)
{
    if (renewal->duration <= 0)
        return NAN;
    return (pow(position, -renewal->alpha) - pow(position, -renewal->alpha_renewal)) /
           renewal->duration;
}

double renewal_hit_bound(const struct renewal *renewal)
{
    double alpha = renewal->alpha;
    return alpha == 0 ? 0 : exp2((alpha - 1) / alpha) * (1 - alpha) / (1 - renewal->alpha_renewal);
}
