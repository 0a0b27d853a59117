/* Rows of separated columns, as spreadsheets and scripts save them, and the header row that says
 * which column is which. */
#pragma once

#include "base/span.h"

enum role {
    ROLE_TIME,
    ROLE_DATE, /* the day, where the time has a column of its own */
    ROLE_ID,
    ROLE_QUERY,
    ROLE_SIZE,
    ROLE_METHOD,
    ROLE_STATUS,
    ROLE_HOST,
    ROLE_SITE,
    ROLE_COUNT
};

struct columns {
    char separator;           /* a space stands for any run of blanks */
    size_t count;             /* 0 if there is no header */
    size_t place[ROLE_COUNT]; /* from 1, or 0 if no column has the role */
    const char *problem;      /* why the rows under this header cannot be read, or NULL */
    bool allows_plain_rows;   /* rows of TIME ID SIZE are read despite the problem */
};

/* TIME ID SIZE. */
struct columns columns_of_plain_trace(char separator);

/* Each returns whether the line is a header, and only then sets `*columns`. A comment is taken for
 * one only if it names the columns unambiguously, and they are not a plain trace's. */
bool columns_read_header(struct columns *columns, struct span line);
bool columns_read_comment(struct columns *columns, struct span comment);

/* Finds each role's value, which is absent if the row has none. False if the row has more columns
 * than it should. */
bool columns_read_row(const struct columns *columns, struct span row,
                      struct span values[ROLE_COUNT]);
