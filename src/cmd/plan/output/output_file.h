/* Writes the files that commands make besides their answer. Each returns false after printing why
 * it failed. */
#pragma once

#include "cmd/plan/output/plot.h"

/* Frees the text. */
bool output_text(const char *path, struct buffer *text);

/* A zeroed plot, which is too large for the stack. */
struct plot *output_new_plot(const char *title, const char *subtitle, struct plot_axis x);

/* Frees the plot. */
bool output_plot(const char *path, struct plot *plot);
