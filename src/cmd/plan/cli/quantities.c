#include "cmd/plan/cli/quantities.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "base/duration.h"
#include "model/scenario.h"

#define SMALLEST_QUANTITY 1e-12
#define LARGEST_FACTOR 1000000

struct scale {
    const char *unit;
    double factor;
};

/* Takes a decimal number, without a sign, from the start of `*rest`, and the blanks after it. */
static bool take_number(struct span *rest, double *number)
{
    char text[64] = "";
    size_t length = 0;
    for (; length < MIN(rest->length, sizeof text - 1); length++) {
        if (!span_contains(SPAN("0123456789.eE+-"), rest->data[length]))
            break;
        text[length] = rest->data[length];
    }
    char *end;
    *number = strtod(text, &end);
    *rest = span_trim(span_after(*rest, (size_t)(end - text)));
    return end > text && text[0] != '-' && text[0] != '+' &&
           (*number == 0 || *number >= SMALLEST_QUANTITY);
}

/* Reads a number with one of the units, which end with NULL. Adds no error. */
static bool read_scaled(struct span text, const struct scale *scales, double *amount)
{
    if (!take_number(&text, amount))
        return false;
    for (; scales->unit; scales++) {
        if (span_equal_nocase(text, span_of(scales->unit))) {
            *amount *= scales->factor;
            return true;
        }
    }
    return false;
}

static bool is_word(struct span text, const char *word)
{
    return span_equal_nocase(value_without_comment(text), span_of(word));
}

/* The input, narrowed to one part of its text and given another range. */
static struct value_input part_of(const struct value_input *input, struct span text,
                                  const struct value_range *range)
{
    struct value_input part = *input;
    part.text = span_trim(text);
    part.range = range;
    return part;
}

static bool check_most(const struct value_input *input, double amount, uint64_t most)
{
    return amount <= (double)most ||
           value_refuse(input, input->text, "is too large: it can be at most %" PRIu64, most);
}

static bool read_real(const struct value_input *input, double *real)
{
    static const struct scale bare[] = {{"", 1}, {NULL, 0}};
    if (!read_scaled(value_without_comment(input->text), bare, real))
        return value_refuse(input, input->text,
                            "is not a number such as 0.8 or 15000, with no sign or separators");
    if (*real < (double)input->range->minimum)
        return value_refuse(input, input->text, "is too small: it must be at least %" PRIu64,
                            input->range->minimum);
    return check_most(input, *real, input->range->maximum);
}

static void parse_real(const struct value_input *input, void *field)
{
    double real;
    if (read_real(input, &real))
        *(double *)field = real;
}

static void parse_whole(const struct value_input *input, void *field)
{
    double real;
    if (!read_real(input, &real))
        return;
    /* 15.000 is fifteen thousand in much of the world. */
    struct span text = value_without_comment(input->text);
    bool scientific = span_contains(text, 'e') || span_contains(text, 'E');
    if (real != floor(real) || (span_contains(text, '.') && !scientific))
        value_refuse(input, input->text, "is not a whole number such as 15000 or 2e6");
    else
        *(double *)field = real;
}

static void parse_factor(const struct value_input *input, void *field)
{
    static const struct scale scales[] = {{"", 1}, {"x", 1}, {"%", 0.01}, {NULL, 0}};
    double factor;
    if (!read_scaled(value_without_comment(input->text), scales, &factor) || factor == 0)
        value_refuse(input, input->text, "is not a factor above 0, such as 1.5 or 150%%");
    else if (check_most(input, factor, LARGEST_FACTOR))
        *(double *)field = factor;
}

static bool read_share(const struct value_input *input, double *share)
{
    static const struct scale scales[] = {{"", 1}, {"%", 0.01}, {NULL, 0}};
    return (read_scaled(value_without_comment(input->text), scales, share) && *share <= 1) ||
           value_refuse(input, input->text, "is not a share from 0%% to 100%%, or from 0 to 1");
}

static void parse_fraction(const struct value_input *input, void *field)
{
    double share;
    if (read_share(input, &share))
        *(double *)field = share;
}

/* larder.ini's durations stop at whole milliseconds, and service times are shorter. */
static bool read_seconds(const struct value_input *input, double *seconds)
{
    static const struct scale scales[] = {
        {"", 1},      {"s", 1},          {"ms", 1e-3},      {"msec", 1e-3},
        {"us", 1e-6}, {"\u00B5s", 1e-6}, {"\u03BCs", 1e-6}, {NULL, 0},
    };
    if (read_scaled(value_without_comment(input->text), scales, seconds))
        return check_most(input, *seconds, QUANTITY_LIMIT);
    static const struct value_range range = {0, QUANTITY_LIMIT * SECOND, NULL};
    struct value_input whole = part_of(input, input->text, &range);
    int64_t milliseconds = -1;
    type_duration.parse(&whole, &milliseconds);
    *seconds = (double)milliseconds / SECOND;
    return milliseconds >= 0;
}

static void parse_seconds(const struct value_input *input, void *field)
{
    double seconds;
    if (read_seconds(input, &seconds))
        *(double *)field = seconds;
}

static bool read_period(const struct value_input *input, double *seconds)
{
    return read_seconds(input, seconds) &&
           (*seconds > 0 || value_refuse(input, input->text, "must be longer than 0"));
}

static void parse_rate(const struct value_input *input, void *field)
{
    struct span rest = value_without_comment(input->text);
    double count;
    if (!take_number(&rest, &count) || (rest.length > 0 && !span_skip(&rest, SPAN("/")))) {
        value_refuse(input, input->text, "is not a rate such as 500, 500/s, 20/min or 1/15m");
        return;
    }
    if (count == 0 && input->range->minimum == ABOVE_ZERO) {
        value_refuse(input, input->text, "must be above 0");
        return;
    }
    rest = span_trim(rest);
    char storage[32];
    struct buffer period = BUFFER_IN(storage);
    if (rest.length == 0 || ascii_is_letter(rest.data[0]))
        buffer_append_char(&period, '1');
    buffer_append(&period, rest);
    struct value_input part = part_of(input, buffer_span(&period), NULL);
    double seconds;
    if (read_period(&part, &seconds) && check_most(input, count / seconds, QUANTITY_LIMIT))
        *(double *)field = count / seconds;
    buffer_free(&period);
}

static bool read_bytes(const struct value_input *input, double *bytes)
{
    uint64_t size = UINT64_MAX;
    type_size.parse(input, &size);
    *bytes = (double)size;
    return size != UINT64_MAX;
}

static void parse_bytes(const struct value_input *input, void *field)
{
    double bytes;
    if (read_bytes(input, &bytes))
        *(double *)field = bytes;
}

static void parse_capacity(const struct value_input *input, void *field)
{
    if (is_word(input->text, "unlimited"))
        *(double *)field = INFINITY;
    else
        parse_bytes(input, field);
}

static void parse_bandwidth(const struct value_input *input, void *field)
{
    static const struct scale scales[] = {
        {"kbit", 1e3 / 8}, {"Mbit", 1e6 / 8}, {"Gbit", 1e9 / 8}, {NULL, 0}};
    struct span text = value_without_comment(input->text);
    if (text.length > 2 && is_word(span_after(text, text.length - 2), "/s"))
        text.length -= 2;
    struct value_input part = part_of(input, text, input->range);
    double speed;
    if (read_scaled(text, scales, &speed) && speed > 0 && isfinite(speed))
        *(double *)field = speed;
    else
        parse_bytes(&part, field);
}

/* Splits the next item of a list that commas separate into its first word and the rest. */
static void take_pair(struct span *rest, struct span *first, struct span *second)
{
    *second = span_trim(span_cut(rest, ','));
    *first = span_take_item(second);
    /* A unit may stand apart from its number. */
    struct span after = span_trim(*second);
    if (after.length > 0 && !ascii_is_digit(after.data[0]) && after.data[0] != '.') {
        struct span unit = span_take_item(&after);
        if (span_trim(after).length > 0) {
            *first = span_between(first->data, unit.data + unit.length);
            *second = after;
        }
    }
    *second = span_trim(*second);
}

static bool read_change_rate(const struct value_input *input, double *rate)
{
    double period = INFINITY;
    bool valid = is_word(input->text, "never") || read_period(input, &period);
    *rate = valid ? 1 / period : 0;
    return valid;
}

static void parse_changes(const struct value_input *input, void *field)
{
    struct span rest = value_without_comment(input->text);
    struct change_class *classes =
        memory_pool_allocate(input->pool, value_count_items(rest) + 1, sizeof *classes);
    if (!classes)
        return;
    if (!span_contains(rest, '%') && !span_contains(rest, ',')) {
        classes[0].share = 1;
        if (read_change_rate(input, &classes[0].rate))
            *(struct change_spread *)field = (struct change_spread){classes, 1};
        return;
    }
    size_t count = 0;
    double total = 0;
    while (rest.length > 0) {
        struct value_input share = *input;
        struct value_input period = *input;
        take_pair(&rest, &share.text, &period.text);
        if (period.text.length == 0) {
            value_refuse(input, input->text,
                         "is not a list of shares of the objects, each with "
                         "the time between changes, as in 10%% 15m, 30%% 1d");
            return;
        }
        if (!read_share(&share, &classes[count].share) ||
            !read_change_rate(&period, &classes[count].rate))
            return;
        total += classes[count++].share;
    }
    if (total > 1 + 1e-9)
        value_refuse(input, input->text, "has shares that add up to %g%%", 100 * total);
    else
        *(struct change_spread *)field = (struct change_spread){classes, count};
}

static void parse_hit_curve(const struct value_input *input, void *field)
{
    static const struct value_range sizes = {1, BYTES_LIMIT, NULL};
    struct span rest = value_without_comment(input->text);
    struct hit_point *points =
        memory_pool_allocate(input->pool, value_count_items(rest) + 1, sizeof *points);
    size_t count = 0;
    for (; points && rest.length > 0; count++) {
        struct value_input size = part_of(input, rest, &sizes);
        struct value_input ratio = *input;
        take_pair(&rest, &size.text, &ratio.text);
        if (ratio.text.length == 0) {
            value_refuse(input, input->text,
                         "is not a list of sizes, each with a hit ratio, as in 16M 40%%, 1G 75%%");
            return;
        }
        if (!read_bytes(&size, &points[count].bytes) ||
            !read_share(&ratio, &points[count].hit_ratio))
            return;
        if (count > 0 && points[count].bytes <= points[count - 1].bytes) {
            value_refuse(input, size.text, "must be larger than the size before it");
            return;
        }
    }
    *(struct hit_curve *)field = (struct hit_curve){points, count};
}

const struct value_type type_real = {"number", 0, parse_real, NULL};
const struct value_type type_whole = {"number", 0, parse_whole, NULL};
const struct value_type type_factor = {"factor", 0, parse_factor, NULL};
const struct value_type type_fraction = {"share", 0, parse_fraction, NULL};
const struct value_type type_rate = {"rate", 0, parse_rate, NULL};
const struct value_type type_seconds = {"duration", 0, parse_seconds, NULL};
const struct value_type type_bytes = {"size", 0, parse_bytes, NULL};
const struct value_type type_capacity = {"size", 0, parse_capacity, NULL};
const struct value_type type_bandwidth = {"bandwidth", 0, parse_bandwidth, NULL};
const struct value_type type_changes = {"list", 0, parse_changes, NULL};
const struct value_type type_hit_curve = {"list", 0, parse_hit_curve, NULL};
