#include "cmd/plan/output/plot_scale.h"

#include <math.h>

struct unit {
    double size;
    const char *suffix;
};

/* The largest unit that `value` fills at least `times`. */
static struct unit unit_for(enum plot_unit kind, double value, double times)
{
    static const struct unit units[][7] = {
        [PLOT_NUMBER] = {{1e9, "G"}, {1e6, "M"}, {1e3, "k"}, {1, ""}},
        [PLOT_RATIO] = {{0.01, "%"}},
        [PLOT_SECONDS] = {{86400, " d"},
                          {3600, " h"},
                          {60, " min"},
                          {1, " s"},
                          {1e-3, " ms"},
                          {1e-6, " \u00B5s"}},
        [PLOT_BYTES] =
            {{0x1p40, " TiB"}, {0x1p30, " GiB"}, {0x1p20, " MiB"}, {0x1p10, " KiB"}, {1, " B"}},
    };
    const struct unit *unit = units[kind];
    while (unit[1].suffix && value < unit->size * times * 0.999)
        unit++;
    return *unit;
}

static struct unit linear_unit(enum plot_unit kind, double high)
{
    return unit_for(kind, high, 4);
}

/* 1, 2, 2.5 or 5 times a power of ten. */
static double round_up_step(double step)
{
    double power = pow(10, floor(log10(step)));
    double digits = step / power * 0.999;
    return power * (digits <= 1 ? 1 : digits <= 2 ? 2 : digits <= 2.5 ? 2.5 : digits <= 5 ? 5 : 10);
}

struct plot_scale plot_scale_fit(struct plot_axis axis, double least, double most, int most_steps)
{
    struct plot_scale scale = {.axis = axis};
    most = axis.most > 0 ? axis.most : most > 0 ? most : 1;
    if (axis.logarithmic) {
        double base = axis.unit == PLOT_BYTES ? 2 : 10;
        double first = floor(log(least > 0 ? fmin(least, most) : most) / log(base) + 1e-9);
        double span = fmax(1, ceil(log(most) / log(base) - 1e-9) - first);
        double stride = ceil(span / most_steps);
        scale.low = pow(base, first);
        scale.step = pow(base, stride);
        scale.steps = (int)(span / stride);
        scale.high = pow(base, first + span);
        return scale;
    }
    double unit = linear_unit(axis.unit, most).size;
    scale.step = unit * round_up_step(most / unit / most_steps);
    scale.steps =
        (int)(axis.most > 0 ? floor(most / scale.step + 1e-9) : ceil(most / scale.step - 1e-9));
    scale.high = axis.most > 0 ? most : scale.step * scale.steps;
    return scale;
}

double plot_scale_position(const struct plot_scale *scale, double value)
{
    if (scale->axis.logarithmic)
        return log(value / scale->low) / log(scale->high / scale->low);
    return value / scale->high;
}

double plot_scale_tick(const struct plot_scale *scale, int index)
{
    return scale->axis.logarithmic ? scale->low * pow(scale->step, index) : scale->step * index;
}

void plot_scale_label(const struct plot_scale *scale, double value, struct buffer *out)
{
    struct unit unit = scale->axis.logarithmic ? unit_for(scale->axis.unit, value, 1)
                                               : linear_unit(scale->axis.unit, scale->high);
    buffer_printf(out, "%.4g%s", value / unit.size, value == 0 ? "" : unit.suffix);
}
