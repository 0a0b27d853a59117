/* An axis fitted to its data: where its ticks fall, and how they read. */
#pragma once

#include "cmd/plan/output/plot.h"

struct plot_scale {
    struct plot_axis axis;
    double low;
    double high;
    double step; /* between ticks: a factor if the axis is logarithmic */
    int steps;
};

/* `least` is the smallest positive value and `most` the largest, or 0 if there is none. */
struct plot_scale plot_scale_fit(struct plot_axis axis, double least, double most, int most_steps);

/* From 0 at the axis's start to 1 at its end. */
double plot_scale_position(const struct plot_scale *scale, double value);

double plot_scale_tick(const struct plot_scale *scale, int index);
void plot_scale_label(const struct plot_scale *scale, double value, struct buffer *out);
