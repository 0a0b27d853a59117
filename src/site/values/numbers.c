/* Values that are numbers: counts, sizes and durations. The arithmetic stops at UINT64_MAX, which
 * is above every range, so an overflow is reported as a value that is too large. */
#include "site/values/types.h"

#include <inttypes.h>

#include "base/duration.h"
#include "base/spelling.h"
#include "rules/policy.h"

struct unit {
    uint64_t factor;
    const char *names[6]; /* the first is the one written; a NULL follows the last */
};

/* A kind of quantity. */
struct measure {
    const char *expected;
    const struct unit *units; /* from the largest down to the factor 1 */
    uint64_t bare_factor;     /* for a number with no unit */
    bool adds_up;             /* as in 1h30m */
};

static const struct unit size_units[] = {
    {UINT64_C(1) << 40, {"T", "TB", "TiB", "Ti"}},
    {UINT64_C(1) << 30, {"G", "GB", "GiB", "Gi"}},
    {UINT64_C(1) << 20, {"M", "MB", "MiB", "Mi"}},
    {UINT64_C(1) << 10, {"K", "KB", "KiB", "Ki"}},
    {1, {"B", "byte", "bytes"}},
};

static const struct unit duration_units[] = {
    {365 * DAY, {"y", "year", "years"}},
    {7 * DAY, {"w", "week", "weeks"}},
    {DAY, {"d", "day", "days"}},
    {HOUR, {"h", "hr", "hrs", "hour", "hours"}},
    {MINUTE, {"m", "min", "mins", "minute", "minutes"}},
    {SECOND, {"s", "sec", "secs", "second", "seconds"}},
    {1, {"ms", "msec", "millisecond", "milliseconds"}},
};

static const struct measure sizes = {"a size such as 512K, 64M or 1.5G", size_units, 1, false};
static const struct measure durations = {"a duration such as 500ms, 30s, 5m, 2h or 7d",
                                         duration_units, SECOND, true};

static uint64_t add_capped(uint64_t a, uint64_t b)
{
    return a > UINT64_MAX - b ? UINT64_MAX : a + b;
}

/* The factor of the unit called `name`, or 0 after adding an error. */
static uint64_t find_unit(const struct value_input *input, const struct measure *measure,
                          struct span name)
{
    struct spelling spelling = {.typed = name};
    const struct unit *unit = measure->units;
    do {
        for (const char *const *known = unit->names; *known; known++) {
            if (span_equal_nocase(name, span_of(*known)))
                return unit->factor;
            spelling_offer(&spelling, *known);
        }
    } while (unit++->factor > 1);
    value_refuse(input, input->text, "is not %s: the unit %s is unknown%s", measure->expected,
                 errors_quote(input->errors, name),
                 errors_suggest(input->errors, spelling.nearest));
    return 0;
}

/* WHOLE.FRACTION times `factor`, rounded down. */
static uint64_t scale(struct span whole, struct span fraction, uint64_t factor)
{
    uint64_t part = 0;
    for (size_t i = fraction.length; i-- > 0;)
        part = (part + (uint64_t)(fraction.data[i] - '0') * factor) / 10;
    uint64_t number = 0;
    span_to_number(whole, &number);
    return number > UINT64_MAX / factor ? UINT64_MAX : add_capped(number * factor, part);
}

/* Takes one number and its unit from `*rest`. Only the first may go without a unit. */
static bool read_term(const struct value_input *input, const struct measure *measure, bool first,
                      struct span *rest, uint64_t *amount)
{
    struct span whole = span_take_while(rest, ascii_is_digit);
    bool has_point = span_skip(rest, SPAN("."));
    struct span fraction = span_take_while(rest, ascii_is_digit);
    span_take_while(rest, ascii_is_blank);
    struct span unit = span_take_while(rest, ascii_is_letter);
    span_take_while(rest, ascii_is_blank);

    bool has_number = (has_point ? fraction : whole).length > 0;
    bool stands_alone = first && rest->length == 0;
    if (!has_number || !(stands_alone || (measure->adds_up && unit.length > 0)))
        return value_refuse(input, input->text, "is not %s", measure->expected);
    uint64_t factor = unit.length > 0 ? find_unit(input, measure, unit) : measure->bare_factor;
    if (factor == 0)
        return false;
    *amount = scale(whole, fraction, factor);

    /* Zero often means "no limit", so nothing else may round to it. */
    uint64_t digits = 0;
    span_to_number(fraction, &digits);
    if (has_point && (factor == 1 || (*amount == 0 && digits > 0)))
        return value_refuse(input, input->text, "has a fraction of the smallest unit");
    return true;
}

static void format_amount(const struct measure *measure, uint64_t amount, struct buffer *out)
{
    if (!measure || amount == 0) {
        buffer_printf(out, "%" PRIu64, amount);
        return;
    }
    const struct unit *unit = measure->units;
    while (amount % unit->factor != 0)
        unit++;
    buffer_printf(out, "%" PRIu64 "%s", amount / unit->factor, unit->names[0]);
}

/* `measure` is NULL for a plain count. */
static bool check_range(const struct value_input *input, const struct measure *measure,
                        uint64_t amount)
{
    const struct value_range *range = input->range;
    if (amount >= range->minimum && amount <= range->maximum)
        return true;
    bool small = amount < range->minimum;
    struct buffer bound = {0};
    format_amount(measure, small ? range->minimum : range->maximum, &bound);
    return value_refuse(input, input->text, "is too %s %s",
                        small ? "small: it must be at least" : "large: it can be at most",
                        errors_phrase(input->errors, &bound));
}

static bool read_amount(const struct value_input *input, const struct measure *measure,
                        uint64_t *amount)
{
    struct span rest = value_without_comment(input->text);
    uint64_t total = 0;
    for (bool first = true; first || rest.length > 0; first = false) {
        uint64_t term = 0;
        if (!read_term(input, measure, first, &rest, &term))
            return false;
        total = add_capped(total, term);
    }
    if (!check_range(input, measure, total))
        return false;
    *amount = total;
    return true;
}

static void parse_size(const struct value_input *input, void *field)
{
    read_amount(input, &sizes, field);
}

static void format_size(const void *field, const struct value_range *range UNUSED,
                        struct buffer *out)
{
    format_amount(&sizes, *(const uint64_t *)field, out);
}

const struct value_type type_size = {"size", 0, parse_size, format_size};

static void parse_size_or_zero(const struct value_input *input, void *field)
{
    struct value_input any = *input;
    any.range = &(struct value_range){.maximum = input->range->maximum};
    uint64_t size;
    if (read_amount(&any, &sizes, &size) && (size == 0 || check_range(input, &sizes, size)))
        *(uint64_t *)field = size;
}

const struct value_type type_size_or_zero = {"size", 0, parse_size_or_zero, format_size};

static bool is_auto(const struct value_input *input)
{
    return span_equal_nocase(value_without_comment(input->text), SPAN("auto"));
}

static void parse_size_or_auto(const struct value_input *input, void *field)
{
    if (is_auto(input))
        *(uint64_t *)field = 0;
    else
        parse_size(input, field);
}

static void format_size_or_auto(const void *field, const struct value_range *range,
                                struct buffer *out)
{
    if (*(const uint64_t *)field == 0)
        buffer_append(out, SPAN("auto"));
    else
        format_size(field, range, out);
}

const struct value_type type_size_or_auto = {"size", 0, parse_size_or_auto, format_size_or_auto};

static void parse_percentage(const struct value_input *input, struct span text, struct share *share)
{
    struct span whole = span_take_while(&text, ascii_is_digit);
    span_skip(&text, SPAN("."));
    struct span fraction = span_take_while(&text, ascii_is_digit);
    uint64_t amount = scale(whole, fraction, SHARE_WHOLE / 100);
    if (!span_equal(span_trim(text), SPAN("%")) || amount == 0 || amount > SHARE_WHOLE)
        value_refuse(input, input->text, "is not a percentage above 0 and up to 100");
    else
        *share = (struct share){amount, true};
}

static void parse_share(const struct value_input *input, void *field)
{
    struct span text = value_without_comment(input->text);
    struct share *share = field;
    *share = (struct share){0};
    if (span_contains(text, '%'))
        parse_percentage(input, text, share);
    else if (!value_is_unset(input))
        read_amount(input, &sizes, &share->amount);
}

static void format_share(const void *field, const struct value_range *range UNUSED,
                         struct buffer *out)
{
    const struct share *share = field;
    if (share->is_fraction)
        buffer_printf(out, "%g%%", (double)share->amount * 100 / SHARE_WHOLE);
    else if (share->amount > 0)
        format_amount(&sizes, share->amount, out);
    else
        buffer_append(out, SPAN(VALUE_UNSET));
}

const struct value_type type_share = {"share", 0, parse_share, format_share};

static void parse_parts(const struct value_input *input, void *field)
{
    struct span text = value_without_comment(input->text);
    struct share share = {0};
    if (!span_equal(span_trim(text), SPAN("0%")))
        parse_percentage(input, text, &share);
    *(uint64_t *)field = share.amount;
}

static void format_parts(const void *field, const struct value_range *range, struct buffer *out)
{
    format_share(&(struct share){*(const uint64_t *)field, true}, range, out);
}

const struct value_type type_percentage = {"percentage", 0, parse_parts, format_parts};

static void parse_duration(const struct value_input *input, void *field)
{
    uint64_t milliseconds;
    if (read_amount(input, &durations, &milliseconds))
        *(int64_t *)field = (int64_t)milliseconds;
}

static void parse_optional_duration(const struct value_input *input, void *field)
{
    if (value_is_unset(input))
        *(int64_t *)field = DURATION_UNSET;
    else
        parse_duration(input, field);
}

static void format_duration(const void *field, const struct value_range *range UNUSED,
                            struct buffer *out)
{
    int64_t duration = *(const int64_t *)field;
    if (duration == DURATION_UNSET)
        buffer_append(out, SPAN(VALUE_UNSET));
    else
        format_amount(&durations, (uint64_t)duration, out);
}

const struct value_type type_duration = {"duration", 0, parse_duration, format_duration};
const struct value_type type_optional_duration = {"duration", 0, parse_optional_duration,
                                                  format_duration};

static void read_count(const struct value_input *input, const char *expected, uint64_t *field)
{
    uint64_t count;
    if (!span_to_number(value_without_comment(input->text), &count))
        value_refuse(input, input->text, "is not %s", expected);
    else if (check_range(input, NULL, count))
        *field = count;
}

static void parse_count(const struct value_input *input, void *field)
{
    read_count(input, "a whole number written in digits alone", field);
}

static void format_count(const void *field, const struct value_range *range UNUSED,
                         struct buffer *out)
{
    format_amount(NULL, *(const uint64_t *)field, out);
}

const struct value_type type_count = {"number", 0, parse_count, format_count};

static void parse_count_or_auto(const struct value_input *input, void *field)
{
    if (is_auto(input))
        *(uint64_t *)field = 0;
    else
        read_count(input, "\"auto\" or a whole number", field);
}

static void format_count_or_auto(const void *field, const struct value_range *range,
                                 struct buffer *out)
{
    if (*(const uint64_t *)field == 0)
        buffer_append(out, SPAN("auto"));
    else
        format_count(field, range, out);
}

const struct value_type type_count_or_auto = {"number", 0, parse_count_or_auto,
                                              format_count_or_auto};
