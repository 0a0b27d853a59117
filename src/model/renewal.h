/* Skew and change, estimated from a few counts of a log: Dolgikh and Sukhov, "The measurements,
 * parameters and construction of Web proxy cache". A figure that the counts do not determine is
 * NAN. */
#pragma once

/* Of cacheable requests only. */
struct log_counts {
    double requests; /* the paper's k */
    double objects;  /* p */
    double repeated; /* M: objects requested more than once */
    double changes;  /* requests that found their object changed */
    double duration;
};

struct renewal {
    double alpha;         /* (4) */
    double alpha_renewal; /* (15) */
    double duration;
};

struct renewal renewal_estimate(const struct log_counts *counts);

/* The paper's popular and unpopular object, as a rank divided by the number of objects. */
#define RENEWAL_POPULAR 0.01
#define RENEWAL_UNPOPULAR 0.25

/* (16): how often the object changes that lies at `position`, such as RENEWAL_POPULAR. */
double renewal_change_rate(const struct renewal *renewal, double position);

/* (19): the share of cacheable requests that an ideal cache hits. */
double renewal_hit_bound(const struct renewal *renewal);
