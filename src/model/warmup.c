#include "model/warmup.h"

#include <math.h>

#include "model/zipf.h"

#define RUN_SPREAD 0.005

/* (17) */
static double miss_ratio_after(const struct warmup *warmup, double requests)
{
    double total = zipf_weight(warmup->alpha, 0, warmup->objects);
    double missed = 0;
    double rank = warmup->pushed;
    while (rank < warmup->objects) {
        double end = zipf_run_end(rank, RUN_SPREAD, warmup->objects);
        double share = zipf_weight(warmup->alpha, rank, end) / total;
        double each = fmin(share / (end - rank), 1);
        missed += share * (requests > 0 ? exp(requests * log1p(-each)) : 1); /* (16) */
        rank = end;
    }
    return fmin(missed, 1);
}

/* (18) and (19) */
double warmup_origin_rate(const struct warmup *warmup, double seconds)
{
    return warmup->rate * miss_ratio_after(warmup, warmup->rate * seconds);
}

double warmup_duration(const struct warmup *warmup, double miss_ratio)
{
    if (miss_ratio_after(warmup, 0) <= miss_ratio)
        return 0;
    double low = 0;
    double high = 1;
    while (isfinite(high) && miss_ratio_after(warmup, high) > miss_ratio) {
        low = high;
        high *= 2;
    }
    for (int step = 0; step < 24; step++) {
        double middle = (low + high) / 2;
        if (miss_ratio_after(warmup, middle) > miss_ratio)
            low = middle;
        else
            high = middle;
    }
    return high / warmup->rate;
}
