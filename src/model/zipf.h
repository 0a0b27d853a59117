/* Zipf's law, by which the object of rank i draws requests in proportion to i^-alpha. A sum over
 * the objects is taken over runs of ranks that widen as they go, so it costs the logarithm of their
 * number. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The sum of i^-alpha over the ranks above `after`, up to and including `last`. */
double zipf_weight(double alpha, double after, double last);

/* The last rank of the run that follows rank `after`. A run has at least one rank, and otherwise
 * `spread` times as many as precede it. */
double zipf_run_end(double after, double spread, double objects);

/* The alpha most likely to have given these request counts, which are in falling order. NAN with
 * fewer than two. */
double zipf_fit(const uint64_t *counts, size_t objects);
