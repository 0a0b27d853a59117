#include "http/date.h"

#include <time.h>

static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
static const char *const weekdays[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                       "Thursday", "Friday", "Saturday"};

const char *month_name(int month)
{
    return months[month];
}

static bool take_digit(struct span *text, int *number)
{
    if (text->length == 0 || !ascii_is_digit(text->data[0]))
        return false;
    *number = *number * 10 + text->data[0] - '0';
    *text = span_after(*text, 1);
    return true;
}

/* Takes one of `names`, or unless `whole` its first three letters, and sets its index. */
static bool take_name(struct span *text, const char *const *names, size_t count, bool whole,
                      int *position)
{
    for (size_t i = 0; i < count; i++) {
        if (span_skip_nocase(text, whole ? span_of(names[i]) : (struct span){names[i], 3})) {
            *position = (int)i;
            return true;
        }
    }
    return false;
}

static bool take_symbol(struct span *text, char symbol, struct tm *date)
{
    switch (symbol) {
    case 'w':
    case 'W':
        return take_name(text, weekdays, COUNT_OF(weekdays), symbol == 'W', &date->tm_wday);
    case 'b':
        return take_name(text, months, COUNT_OF(months), false, &date->tm_mon);
    case '_':
        return span_skip(text, SPAN(" ")) || take_digit(text, &date->tm_mday);
    case 'd':
        return take_digit(text, &date->tm_mday);
    case 'y':
        return take_digit(text, &date->tm_year);
    case 'h':
        return take_digit(text, &date->tm_hour);
    case 'm':
        return take_digit(text, &date->tm_min);
    case 's':
        return take_digit(text, &date->tm_sec);
    default:
        return span_skip_nocase(text, (struct span){&symbol, 1});
    }
}

static bool match(struct span text, const char *pattern, struct tm *date)
{
    *date = (struct tm){0};
    for (; *pattern; pattern++) {
        if (!take_symbol(&text, *pattern, date))
            return false;
    }
    return text.length == 0;
}

bool date_parse(struct span text, int64_t *time)
{
    struct tm date;
    if (match(text, "w, dd b yyyy hh:mm:ss GMT", &date) ||
        match(text, "w b _d hh:mm:ss yyyy", &date))
        date.tm_year -= 1900;
    else if (match(text, "W, dd-b-yy hh:mm:ss GMT", &date))
        date.tm_year += date.tm_year < 70 ? 100 : 0; /* 1970 to 2069 */
    else
        return false;
    if (date.tm_hour > 23 || date.tm_min > 59 || date.tm_sec > 60)
        return false;

    /* timegm moves a day such as 31 April into the next month, which shows it to be invalid. */
    int day = date.tm_mday;
    date.tm_sec = MIN(date.tm_sec, 59);
    *time = (int64_t)timegm(&date) * 1000;
    return date.tm_mday == day;
}

void date_field_append(struct buffer *out, int64_t time)
{
    struct tm date;
    gmtime_r(&(time_t){time / 1000}, &date);
    buffer_printf(out, "Date: %.3s, %02d %s %04d %02d:%02d:%02d GMT\r\n", weekdays[date.tm_wday],
                  date.tm_mday, months[date.tm_mon], date.tm_year + 1900, date.tm_hour, date.tm_min,
                  date.tm_sec);
}
