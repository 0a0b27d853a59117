#include "model/zipf.h"

#include <math.h>

/* Up to this rank the terms differ too much for an integral to stand in for them. */
#define RANKS_SUMMED 16
#define STEEPEST_FIT 8.0

/* The midpoint rule with its first Euler-Maclaurin correction. */
static double integrate(double alpha, double from, double to)
{
    double power = 1 - alpha;
    double width = log(to / from);
    double area = power == 0 ? width : pow(from, power) * expm1(power * width) / power;
    return area - alpha / 24 * (pow(from, -alpha - 1) - pow(to, -alpha - 1));
}

double zipf_weight(double alpha, double after, double last)
{
    double sum = 0;
    while (after < RANKS_SUMMED && after + 1 <= last)
        sum += pow(++after, -alpha);
    return after < last ? sum + integrate(alpha, after + 0.5, last + 0.5) : sum;
}

double zipf_run_end(double after, double spread, double objects)
{
    return fmin(objects, after + fmax(1, floor(after * spread)));
}

/* The mean of log(rank) over requests, which is the slope of -log(weight) in alpha. */
static double mean_log_rank(double alpha, double objects)
{
    const double step = 1e-5;
    return log(zipf_weight(alpha - step, 0, objects) / zipf_weight(alpha + step, 0, objects)) /
           (2 * step);
}

/* The likelihood peaks where the law's mean of log(rank) equals the observed one. */
double zipf_fit(const uint64_t *counts, size_t objects)
{
    if (objects < 2)
        return NAN;
    double requests = 0;
    double log_ranks = 0;
    for (size_t i = 0; i < objects; i++) {
        requests += (double)counts[i];
        log_ranks += (double)counts[i] * log((double)i + 1);
    }
    double low = 0;
    double high = STEEPEST_FIT;
    while (high - low > 1e-6) {
        double middle = (low + high) / 2;
        if (mean_log_rank(middle, (double)objects) > log_ranks / requests)
            low = middle;
        else
            high = middle;
    }
    return low;
}
