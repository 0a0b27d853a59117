/* Line charts as SVG: one file that loads nothing, and follows the viewer's light or dark theme. */
#pragma once

#include "base/buffer.h"

#define PLOT_POINT_LIMIT 160

/* More lines than there are colours cannot be told apart. */
#define PLOT_COLOURS 8
#define PLOT_DASHED PLOT_COLOURS /* added to a colour */
#define PLOT_SERIES_LIMIT 12
#define PLOT_PANEL_LIMIT 3

enum plot_unit {
    PLOT_NUMBER,
    PLOT_RATIO,   /* shown as a percentage */
    PLOT_SECONDS, /* in the unit that suits the axis */
    PLOT_BYTES,
};

struct plot_axis {
    const char *title;
    enum plot_unit unit;
    bool logarithmic; /* otherwise it starts at 0 */
    double most;      /* lines are cut off above it; 0 to fit the data */
};

struct plot_series {
    char label[48];
    unsigned colour; /* below PLOT_COLOURS */
    bool dashed;
    size_t count;
    struct {
        double x, y;
    } points[PLOT_POINT_LIMIT];
};

struct plot_panel {
    struct plot_axis y;
    size_t count;
    struct plot_series series[PLOT_SERIES_LIMIT];
};

/* Panels lie one above the other and share the x axis. */
struct plot {
    const char *title;
    const char *subtitle;
    struct plot_axis x;
    double marker; /* a vertical line at this x, if it has a label */
    const char *marker_label;
    size_t count;
    struct plot_panel panels[PLOT_PANEL_LIMIT];
};

struct plot *plot_create(const char *title, const char *subtitle, struct plot_axis x);
struct plot_panel *plot_add_panel(struct plot *plot, struct plot_axis y);
struct plot_series *plot_add_series(struct plot_panel *panel, size_t colour, const char *format,
                                    ...) PRINTF_LIKE(3);

/* Add points by rising x. A y of INFINITY leaves through the top, and NAN makes a gap. */
void plot_add_point(struct plot_series *series, double x, double y);

/* Writes the file and frees the plot. Returns false after printing why not. */
bool plot_save(struct plot *plot, const char *path);
