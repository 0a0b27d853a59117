/* The surge at an origin when a node with an empty cache starts to serve its site: Ciciani,
 * Quaglia, Romano and Dias, "Analysis of Design Alternatives for Reverse Proxy Cache Providers",
 * (16)-(19). */
#pragma once

struct warmup {
    double objects;
    double alpha;
    double rate;   /* of cacheable requests at the new node */
    double pushed; /* how many of the most popular objects it was given beforehand */
};

/* The rate of requests that reach the origin, `seconds` after the node began. */
double warmup_origin_rate(const struct warmup *warmup, double seconds);

/* How long until no more than `miss_ratio` of the requests reach the origin. */
double warmup_duration(const struct warmup *warmup, double miss_ratio);
