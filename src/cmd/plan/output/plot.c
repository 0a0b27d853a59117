#include "cmd/plan/output/plot.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/assert.h"
#include "cmd/plan/cli/command.h"
#include "cmd/plan/output/report.h"

#define WIDTH 900
#define MARGIN 24
#define LEFT 84
#define RIGHT 700 /* the legend lies beyond */
#define HEADING 70
#define ABOVE_PANEL 38
#define FOOTING 62
#define LEGEND_ROW 19
#define LONGEST_LABEL 22

/* Plain rules and no variables, for viewers that know little CSS. */
static const char style[] =
    "text{font:12px system-ui,-apple-system,'Segoe UI',Helvetica,Arial,sans-serif;fill:#59636e}"
    ".title{font-size:18px}.heading{font-size:13px}.title,.heading{font-weight:600}"
    ".title,.heading,.label{fill:#1f2328}.page{fill:#fff}"
    ".grid{stroke:#e6e9ed}.axis,.marker{stroke:#818b98}.marker{stroke-dasharray:2 3}"
    ".line{fill:none;stroke-width:2;stroke-linejoin:round;stroke-linecap:round}"
    ".dashed{stroke-dasharray:5 5}"
    ".c0{stroke:#1f6fd0}.c1{stroke:#d9600b}.c2{stroke:#12905f}.c3{stroke:#a347ba}"
    ".c4{stroke:#cf2f4a}.c5{stroke:#0e9bb0}.c6{stroke:#a88400}.c7{stroke:#667085}"
    "@media(prefers-color-scheme:dark){"
    "text{fill:#9aa4b0}.title,.heading,.label{fill:#e6edf3}.page{fill:#0d1117}"
    ".grid{stroke:#232a33}.axis,.marker{stroke:#6b7581}"
    ".c0{stroke:#58a6ff}.c1{stroke:#ffa14f}.c2{stroke:#3fcf8e}.c3{stroke:#d2a0f5}"
    ".c4{stroke:#ff7b8a}.c5{stroke:#4fd6e8}.c6{stroke:#e3cb4b}.c7{stroke:#aab3c0}}";

/* An axis fitted to its data: where its ticks fall, and how they are labelled. */
struct scale {
    struct plot_axis axis;
    double low;
    double high;
    double step; /* between ticks: a factor if the axis is logarithmic */
    int steps;
};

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

/* `least` is the smallest positive value and `most` the largest, or 0 if there is none. */
static struct scale scale_fit(struct plot_axis axis, double least, double most, int most_steps)
{
    struct scale scale = {.axis = axis};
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

/* From 0 at the axis's start to 1 at its end. */
static double scale_position(const struct scale *scale, double value)
{
    if (scale->axis.logarithmic)
        return log(value / scale->low) / log(scale->high / scale->low);
    return value / scale->high;
}

static double scale_tick(const struct scale *scale, int index)
{
    return scale->axis.logarithmic ? scale->low * pow(scale->step, index) : scale->step * index;
}

/* One panel's place on the page. */
struct frame {
    struct buffer *out;
    struct scale x;
    struct scale y;
    int top;
    int bottom;
};

struct extent {
    double least; /* above 0 */
    double most;
};

struct plot *plot_create(const char *title, const char *subtitle, struct plot_axis x)
{
    struct plot *plot = allocated(calloc(1, sizeof *plot));
    plot->title = title;
    plot->subtitle = subtitle;
    plot->x = x;
    return plot;
}

struct plot_panel *plot_add_panel(struct plot *plot, struct plot_axis y)
{
    ASSERT(plot->count < PLOT_PANEL_LIMIT);
    plot->panels[plot->count].y = y;
    return &plot->panels[plot->count++];
}

struct plot_series *plot_add_series(struct plot_panel *panel, size_t colour, const char *format,
                                    ...)
{
    ASSERT(panel->count < PLOT_SERIES_LIMIT);
    struct plot_series *series = &panel->series[panel->count++];
    series->colour = colour % PLOT_COLOURS;
    series->dashed = colour >= PLOT_DASHED;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(series->label, sizeof series->label, format, arguments);
    va_end(arguments);
    return series;
}

void plot_add_point(struct plot_series *series, double x, double y)
{
    ASSERT(series->count < PLOT_POINT_LIMIT);
    series->points[series->count].x = x;
    series->points[series->count++].y = y;
}

/* Escapes text, so that the file is well formed whatever bytes a name has. */
static void append_text(struct buffer *out, struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if (c == '<' || c == '>' || c == '&')
            buffer_printf(out, "&#%d;", c);
        else
            buffer_append_char(out, (char)(c >= ' ' && c <= '~' ? c : '?'));
    }
}

static void draw_text(struct buffer *out, double x, double y, const char *attributes,
                      const char *text)
{
    buffer_printf(out, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, attributes);
    append_text(out, span_of(text));
    buffer_append(out, SPAN("</text>\n"));
}

static void draw_rule(struct buffer *out, const char *class, double x, double y, double to_x,
                      double to_y)
{
    buffer_printf(out, "<path class=\"%s\" d=\"M%.1f %.1fL%.1f %.1f\"/>\n", class, floor(x) + 0.5,
                  floor(y) + 0.5, floor(to_x) + 0.5, floor(to_y) + 0.5);
}

static void draw_tick_label(struct buffer *out, double x, double y, const char *anchor,
                            const struct scale *scale, double value)
{
    struct unit unit = scale->axis.logarithmic ? unit_for(scale->axis.unit, value, 1)
                                               : linear_unit(scale->axis.unit, scale->high);
    buffer_printf(out, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"%s\">%.4g%s</text>\n", x, y,
                  anchor, value / unit.size, value == 0 ? "" : unit.suffix);
}

static double x_at(const struct frame *frame, double value)
{
    return LEFT + (RIGHT - LEFT) * scale_position(&frame->x, value);
}

/* Far beyond the frame, a line is as good as vertical. */
static double y_at(const struct frame *frame, double value)
{
    double position = fmax(-20, fmin(scale_position(&frame->y, value), 20));
    return frame->bottom - (frame->bottom - frame->top) * position;
}

static void draw_grid(const struct frame *frame)
{
    for (int i = 0; i <= frame->y.steps; i++) {
        double tick = scale_tick(&frame->y, i);
        double y = y_at(frame, tick);
        draw_rule(frame->out, i == 0 ? "axis" : "grid", LEFT, y, RIGHT, y);
        draw_tick_label(frame->out, LEFT - 10, y + 4, "end", &frame->y, tick);
    }
    for (int i = 0; i <= frame->x.steps; i++) {
        double x = x_at(frame, scale_tick(&frame->x, i));
        draw_rule(frame->out, "axis", x, frame->bottom, x, frame->bottom + 4);
    }
}

static void begin_line(struct buffer *out, const struct plot_series *series)
{
    buffer_printf(out, "<path class=\"line c%u%s\" d=\"", series->colour,
                  series->dashed ? " dashed" : "");
}

static void draw_series(const struct frame *frame, const struct plot_series *series)
{
    begin_line(frame->out, series);
    bool drawing = false;
    for (size_t i = 0; i < series->count; i++) {
        double x = x_at(frame, series->points[i].x);
        bool shown = isfinite(x) && !isnan(series->points[i].y);
        /* The empty stroke after a move makes a lone point a dot. */
        if (shown)
            buffer_printf(frame->out, drawing ? "L%.1f %.1f" : "M%.1f %.1fh0", x,
                          y_at(frame, series->points[i].y));
        drawing = shown;
    }
    buffer_append(frame->out, SPAN("\"><title>"));
    append_text(frame->out, span_of(series->label));
    buffer_append(frame->out, SPAN("</title></path>\n"));
}

static void draw_legend_row(const struct frame *frame, const struct plot_series *series, int y)
{
    begin_line(frame->out, series);
    buffer_printf(frame->out, "M%d %dh16\"/>\n", RIGHT + 20, y);
    /* Names differ at their ends more often than in the middle. */
    char label[sizeof series->label];
    size_t length = strlen(series->label);
    if (length > LONGEST_LABEL)
        (void)snprintf(label, sizeof label, "%.10s...%s", series->label,
                       series->label + length - 10);
    draw_text(frame->out, RIGHT + 44, y + 4, "class=\"label\"",
              length > LONGEST_LABEL ? label : series->label);
}

static void widen(struct extent *extent, double value)
{
    if (!isfinite(value) || value <= 0)
        return;
    extent->least = extent->least > 0 ? fmin(extent->least, value) : value;
    extent->most = fmax(extent->most, value);
}

static void measure(const struct plot_panel *panel, struct extent *x, struct extent *y)
{
    for (const struct plot_series *series = panel->series; series < panel->series + panel->count;
         series++) {
        for (size_t i = 0; i < series->count; i++) {
            widen(x, series->points[i].x);
            widen(y, series->points[i].y);
        }
    }
}

static void draw_panel(struct frame *frame, const struct plot_panel *panel)
{
    struct extent y = {0};
    measure(panel, &(struct extent){0}, &y);
    frame->y = scale_fit(panel->y, y.least, y.most, 6);
    draw_text(frame->out, MARGIN, frame->top - 16, "class=\"heading\"", panel->y.title);
    draw_grid(frame);
    buffer_printf(frame->out,
                  "<clipPath id=\"p%d\"><rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\"/>"
                  "</clipPath><g clip-path=\"url(#p%d)\">\n",
                  frame->top, LEFT - 1, frame->top - 1, RIGHT - LEFT + 2,
                  frame->bottom - frame->top + 3, frame->top);
    for (size_t i = panel->count; i-- > 0;)
        draw_series(frame, &panel->series[i]);
    buffer_append(frame->out, SPAN("</g>\n"));
    for (size_t i = 0; i < panel->count; i++)
        draw_legend_row(frame, &panel->series[i], frame->top + 4 + (int)i * LEGEND_ROW);
}

static void draw_marker(const struct frame *frame, const struct plot *plot, bool labelled)
{
    double x = x_at(frame, plot->marker);
    if (!plot->marker_label || !(x >= LEFT && x <= RIGHT))
        return;
    draw_rule(frame->out, "marker", x, frame->top, x, frame->bottom);
    if (labelled)
        draw_text(frame->out, x, frame->top - 4, "text-anchor=\"middle\"", plot->marker_label);
}

static void draw_x_axis(const struct frame *frame)
{
    for (int i = 0; i <= frame->x.steps; i++) {
        double tick = scale_tick(&frame->x, i);
        draw_tick_label(frame->out, x_at(frame, tick), frame->bottom + 20, "middle", &frame->x,
                        tick);
    }
    draw_text(frame->out, (LEFT + RIGHT) / 2.0, frame->bottom + 44, "text-anchor=\"middle\"",
              frame->x.axis.title);
}

static int panel_height(const struct plot *plot, size_t index)
{
    return MAX(plot->count > 1 ? 190 : 320, (int)plot->panels[index].count * LEGEND_ROW);
}

bool plot_save(struct plot *plot, const char *path)
{
    struct buffer *out = &(struct buffer){0};
    struct extent x = {0};
    int height = HEADING + FOOTING - MARGIN;
    for (size_t i = 0; i < plot->count; i++) {
        measure(&plot->panels[i], &x, &(struct extent){0});
        height += ABOVE_PANEL + panel_height(plot, i) + MARGIN;
    }
    buffer_printf(out,
                  "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"%d\" "
                  "height=\"%d\" viewBox=\"0 0 %d %d\">\n<title>",
                  WIDTH, height, WIDTH, height);
    append_text(out, span_of(plot->title));
    buffer_printf(out, "</title>\n<style>%s</style>\n", style);
    buffer_append(out, SPAN("<rect class=\"page\" width=\"100%\" height=\"100%\"/>\n"));
    draw_text(out, MARGIN, 36, "class=\"title\"", plot->title);
    draw_text(out, MARGIN, 56, "", plot->subtitle);

    struct frame frame = {
        .out = out,
        .x = scale_fit(plot->x, x.least, x.most, 8),
        .bottom = HEADING - MARGIN,
    };
    for (size_t i = 0; i < plot->count; i++) {
        frame.top = frame.bottom + MARGIN + ABOVE_PANEL;
        frame.bottom = frame.top + panel_height(plot, i);
        draw_panel(&frame, &plot->panels[i]);
        draw_marker(&frame, plot, i == 0);
    }
    draw_x_axis(&frame);
    buffer_append(out, SPAN("</svg>\n"));
    free(plot);
    return report_save(path, out);
}
