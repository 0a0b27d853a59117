#include "cmd/plan/logs/columns.h"

#include "base/buffer.h"

/* In lower case and without punctuation. Where a header has several, the earliest here is taken:
 * beside `url`, `id` is more likely the row's number. larder-plan(1) lists them. */
static const char *const role_names[ROLE_COUNT] = {
    [ROLE_TIME] = "timestamp datetime ts epoch unixtime time times seconds t",
    [ROLE_DATE] = "date",
    [ROLE_ID] = "url uri requesturi target path key cachekey objectid objid object obj id name",
    [ROLE_QUERY] = "query querystring args",
    [ROLE_SIZE] = ("objectsize objsize size sizebytes bytes bodybytessent responsesize "
                   "responsebytes filesize contentlength bytessent length"),
    [ROLE_METHOD] = "method requestmethod",
    [ROLE_STATUS] = "status statuscode",
    [ROLE_HOST] = "host",
    [ROLE_SITE] = "site",
};

struct columns columns_of_plain_trace(char separator)
{
    return (struct columns){separator, 3,
                            .place = {[ROLE_TIME] = 1, [ROLE_ID] = 2, [ROLE_SIZE] = 3}};
}

/* Rows. */

/* The length of the quoted text that `text` begins with, or 0. A quote within it is doubled. */
static size_t quoted_length(struct span text)
{
    if (text.length == 0 || text.data[0] != '"')
        return 0;
    for (size_t i = 1; i < text.length; i++) {
        if (text.data[i] == '"' && (++i == text.length || text.data[i] != '"'))
            return i;
    }
    return 0;
}

static bool separates(char c, char separator)
{
    return separator == ' ' ? ascii_is_blank(c) : c == separator;
}

/* Leaves `*rest` absent after the last column. */
static struct span take_column(struct span *rest, char separator)
{
    while (rest->length > 0 && ascii_is_blank(rest->data[0]) &&
           (separator != '\t' || rest->data[0] == ' '))
        *rest = span_after(*rest, 1);
    size_t length = quoted_length(*rest);
    while (length < rest->length && !separates(rest->data[length], separator))
        length++;
    struct span column = span_first(*rest, length);
    *rest = length < rest->length ? span_after(*rest, length + 1) : SPAN_ABSENT;
    return span_trim(span_unquote(span_trim(column)));
}

bool columns_read_row(const struct columns *columns, struct span row,
                      struct span values[ROLE_COUNT])
{
    for (size_t role = 0; role < ROLE_COUNT; role++)
        values[role] = SPAN_ABSENT;
    for (size_t place = 1; row.data; place++) {
        struct span value = take_column(&row, columns->separator);
        if (place > columns->count && value.length > 0)
            return false;
        for (size_t role = 0; role < ROLE_COUNT; role++) {
            if (columns->place[role] == place)
                values[role] = value;
        }
    }
    return true;
}

/* Headers. */

/* Where a column's name stands among a role's, from 1, or 0 if it is not among them. */
static size_t rank_of(struct span column, enum role role)
{
    char storage[32];
    struct buffer name = BUFFER_IN(storage);
    for (size_t i = 0; i < column.length && name.length < sizeof storage; i++) {
        if (ascii_is_alphanumeric(column.data[i]))
            buffer_append_char(&name, ascii_lower(column.data[i]));
    }
    size_t rank = 1;
    for (struct span names = span_of(role_names[role]); names.data; rank++) {
        if (span_equal(buffer_span(&name), span_cut(&names, ' ')))
            return rank;
    }
    return 0;
}

struct header {
    struct columns columns;
    size_t known;      /* how many of its names have a role */
    bool is_ambiguous; /* two columns have the name that a role goes by */
};

static struct header split_header(struct span line, char separator)
{
    struct header header = {.columns.separator = separator};
    size_t ranks[ROLE_COUNT] = {0};
    while (line.data) {
        struct span name = take_column(&line, separator);
        header.columns.count++;
        for (enum role role = 0; role < ROLE_COUNT; role++) {
            size_t rank = rank_of(name, role);
            header.known += rank > 0;
            header.is_ambiguous |= rank > 0 && rank == ranks[role];
            if (rank > 0 && (ranks[role] == 0 || rank < ranks[role])) {
                ranks[role] = rank;
                header.columns.place[role] = header.columns.count;
            }
        }
    }
    return header;
}

/* By the separator that shows the most known names. Blanks come last, as names may have them. */
static struct header find_header(struct span line)
{
    struct header best = {0};
    for (const char *separator = ",;\t| "; *separator; separator++) {
        struct header header = split_header(line, *separator);
        if (*separator == ' ' && best.known > 0 && best.columns.separator != '\t')
            break;
        if (header.columns.count > 1 && header.known > best.known)
            best = header;
    }
    return best;
}

static bool ends_in_large_unit(struct span line)
{
    static const char *const units[] = {"kb", "kib", "mb", "mib", "gb", "gib"};
    while (line.length > 0 && !ascii_is_alphanumeric(line.data[line.length - 1]))
        line.length--;
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (span_drop_nocase(&line, span_of(units[i])))
            return true;
    }
    return false;
}

/* Whether rows of TIME ID SIZE may follow a line that is no usable header. With another number of
 * columns it would be a title. */
static bool allows_plain_rows(const struct header *header, struct span line)
{
    const size_t *place = header->columns.place;
    return header->columns.count != 3 ||
           (place[ROLE_TIME] <= 1 && (!place[ROLE_ID] || place[ROLE_ID] == 2) &&
            (!place[ROLE_SIZE] || place[ROLE_SIZE] == 3) && !ends_in_large_unit(line));
}

bool columns_read_header(struct columns *columns, struct span line)
{
    struct header header = find_header(line);
    /* One known word among others is more likely a title, and a number begins a row. */
    if (header.known < (header.columns.separator == ' ' ? 2 : 1) || ascii_is_digit(line.data[0]))
        return false;
    *columns = header.columns;
    size_t *place = columns->place;
    /* In a plain trace's order, the object may have any name. */
    if (columns->count == 3 && header.known == 2 && place[ROLE_TIME] == 1 && place[ROLE_SIZE] == 3)
        place[ROLE_ID] = 2;
    if (!place[ROLE_SIZE])
        columns->problem = "the header has no column of bytes; name one \"size\"";
    else if (!place[ROLE_ID])
        columns->problem = "the header has no column of objects; name one \"url\" or \"id\"";
    else if (header.is_ambiguous)
        columns->problem = "the header has two columns of one name; rename one";
    columns->allows_plain_rows = columns->problem && allows_plain_rows(&header, line);
    return true;
}

bool columns_read_comment(struct columns *columns, struct span comment)
{
    struct header header = find_header(span_trim(comment));
    const size_t *place = header.columns.place;
    bool is_plain = place[ROLE_TIME] == 1 && place[ROLE_ID] == 2 && place[ROLE_SIZE] == 3 &&
                    header.columns.count == 3;
    bool may_be_prose = header.columns.separator == ' ' && header.known < header.columns.count;
    if (!place[ROLE_TIME] || !place[ROLE_ID] || !place[ROLE_SIZE] || header.is_ambiguous ||
        is_plain || may_be_prose)
        return false;
    *columns = header.columns;
    return true;
}
