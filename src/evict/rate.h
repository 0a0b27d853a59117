/* The request rate to expect of an object, learned from the traffic itself.
 *
 * Objects are classed by their count of requests, and their age is the number of requests to the
 * cache since their own last one. For each class and age the table sums the time that objects spent
 * waiting there and the requests that ended a wait. The quotient is a hazard, and from the hazards
 * comes the best ratio of hits to time held that keeping an object can yield. */
#pragma once

#include "evict/record.h"

#define RATE_CLASSES 8
#define RATE_AGES 32 /* by powers of two */

struct rate_class {
    float requests[RATE_AGES];
    float waited[RATE_AGES];
    float yield[RATE_AGES];
};

struct rate_table {
    struct rate_class classes[RATE_CLASSES];

    /* The sums are slow to notice a scan, in which objects that were requested once do not come
     * back. These members detect it sooner. */
    double first_requests;
    double second_requests;
    float shortfall; /* second requests that were expected lately and did not come */
    float first_request_weight;
};

/* Counts a request for an object that has no record. */
void rate_observe_first_request(struct rate_table *table);

/* Counts that the record's object has waited until `age` with no request. */
void rate_observe_wait(struct rate_table *table, struct evict_record *record, uint32_t age);

/* Counts that it was requested at `age`, and `repeats` more times at that interval. */
void rate_observe_requests(struct rate_table *table, const struct evict_record *record,
                           uint32_t age, uint32_t repeats);

/* Brings the expectations up to date, then multiplies all that was observed by `retained`. */
void rate_rebuild(struct rate_table *table, float retained);

/* In hits per request to the cache. */
float rate_expected(const struct rate_table *table, float count, uint32_t age);
