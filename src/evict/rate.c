#include "evict/rate.h"

#include <math.h>

/* Where there are few observations, the hazard stays near that of the age before: the prior is this
 * many requests at this fraction of that hazard. */
#define PRIOR_REQUESTS 2.0
#define PRIOR_FALL 0.6
#define PRIOR_FIRST_HAZARD 0.01

/* The shortfall grows while second requests come at under a fifth of their usual rate. Past the
 * threshold, each missing one divides the weight of objects requested once by e. */
#define SHORTFALL_RELIEF 5
#define SHORTFALL_THRESHOLD 4
#define SHORTFALL_LIMIT 15

/* A record notes how much of its wait has been observed in eighths of a power of two. */
#define OBSERVED_SHIFT (LOG_FRACTION_BITS - 3)

/* The count that each class stands for. The last takes every count above its own. */
static const float nominal_counts[RATE_CLASSES] = {1, 2, 3, 4, 8, 16, 32, 64};

static unsigned class_of(float count)
{
    if (count < 4)
        return (count > 1) + (count >= 2.5F) + (count >= 3.5F);
    return MIN(1 + (rough_log(count) >> LOG_FRACTION_BITS), RATE_CLASSES - 1);
}

/* Within a class, an object is taken to be requested in proportion to its count. */
static float weight_of(float count)
{
    return count / nominal_counts[class_of(count)];
}

/* Ages are shifted by one, so that bucket N spans 2^N to 2^(N+1). */
static float position_of(uint32_t age)
{
    return (float)age + 1;
}

static unsigned bucket_of(float position)
{
    return rough_log(position) >> LOG_FRACTION_BITS;
}

static float observed_position(const struct evict_record *record)
{
    return rough_exp((uint32_t)record->age_observed << OBSERVED_SHIFT);
}

static void add_shortfall(struct rate_table *table, float change)
{
    table->shortfall = fminf(fmaxf(table->shortfall + change, 0), SHORTFALL_LIMIT);
    table->first_request_weight = expf(fminf(SHORTFALL_THRESHOLD - table->shortfall, 0));
}

void rate_observe_first_request(struct rate_table *table)
{
    add_shortfall(table, (float)fmin(table->second_requests / ++table->first_requests, 1));
}

static void add_wait(struct rate_class *class, float from, float to, float weight)
{
    for (unsigned bucket = bucket_of(from); from < to; bucket++) {
        float end = MIN(to, rough_exp((bucket + 1) << LOG_FRACTION_BITS));
        class->waited[bucket] += weight * (end - from);
        from = end;
    }
}

void rate_observe_wait(struct rate_table *table, struct evict_record *record, uint32_t age)
{
    uint8_t reached = (uint8_t)(rough_log(position_of(age)) >> OBSERVED_SHIFT);
    if (reached <= record->age_observed)
        return;
    float count = record_count(record);
    float from = observed_position(record);
    record->age_observed = reached;
    add_wait(&table->classes[class_of(count)], from, observed_position(record), weight_of(count));
}

static void add_requests(struct rate_table *table, float count, float from, float to, float times)
{
    struct rate_class *class = &table->classes[class_of(count)];
    add_wait(class, from, to, times * weight_of(count));
    class->requests[bucket_of(to)] += times;
}

void rate_observe_requests(struct rate_table *table, const struct evict_record *record,
                           uint32_t age, uint32_t repeats)
{
    float count = record_count(record);
    float position = position_of(age);
    add_requests(table, count, observed_position(record), position, 1);
    if (class_of(count) == 0) {
        table->second_requests++;
        add_shortfall(table, -SHORTFALL_RELIEF);
    }

    /* Each repeat finds the count one higher. Once in the last class they are taken together. */
    for (; repeats > 0 && class_of(++count) < RATE_CLASSES - 1; repeats--)
        add_requests(table, count, 1, position, 1);
    if (repeats > 0)
        add_requests(table, count + (float)(repeats - 1) / 2, 1, position, (float)repeats);
}

static void rebuild_class(struct rate_class *class, double hazard)
{
    /* For an object that reaches each age: its chance of a hit there, and its expected stay. */
    double chance[RATE_AGES];
    double stay[RATE_AGES];
    for (int age = 0; age < RATE_AGES; age++) {
        hazard = (class->requests[age] + PRIOR_REQUESTS) /
                 (class->waited[age] + PRIOR_REQUESTS / hazard);
        chance[age] = -expm1(-ldexp(hazard, age));
        stay[age] = chance[age] / hazard;
        hazard *= PRIOR_FALL;
    }

    for (int age = 0; age < RATE_AGES; age++) {
        double waiting = 1;
        double hits = 0;
        double held = 0;
        double best = 0;
        for (int horizon = age; horizon < RATE_AGES; horizon++) {
            hits += waiting * chance[horizon];
            held += waiting * stay[horizon];
            waiting *= 1 - chance[horizon];
            best = MAX(best, hits / held);
        }
        class->yield[age] = (float)best;
    }
}

void rate_rebuild(struct rate_table *table, float retained)
{
    table->first_requests *= retained;
    table->second_requests *= retained;
    add_shortfall(table, 0);
    for (int i = 0; i < RATE_CLASSES; i++) {
        struct rate_class *class = &table->classes[i];
        rebuild_class(class, PRIOR_FIRST_HAZARD * (i + 1));
        for (int age = 0; age < RATE_AGES; age++) {
            class->requests[age] *= retained;
            class->waited[age] *= retained;
        }
    }
}

float rate_expected(const struct rate_table *table, float count, uint32_t age)
{
    const uint32_t whole = 1 << LOG_FRACTION_BITS;
    uint32_t log = rough_log(position_of(age));
    const float *yield = &table->classes[class_of(count)].yield[log / whole];
    float between = (float)(log % whole) / (float)whole;
    float weight = class_of(count) == 0 ? table->first_request_weight : weight_of(count);
    return weight * (yield[0] + between * (yield[1] - yield[0]));
}
