#include "site/ini/key_value.h"

#include <errno.h>
#include <ini.h>
#include <stdio.h>

#include "base/macros.h"

/* inih's limit on a line, and where it ends a value, are fixed when it is compiled. So it is given
 * the line in pieces that fit until it finds the key's end, and the value is all the rest. */

/* Before each piece, so that none is taken for a comment, a heading or a continuation. */
#define LEAD "_"

struct search {
    struct span unread;
    struct span piece;
    const char *key_end; /* NULL until it is found */
};

static bool goes_on(const struct search *search)
{
    return !search->key_end && search->unread.length > 0;
}

static char *next_piece(char *out, int room, void *context)
{
    struct search *search = context;
    if (!goes_on(search))
        return NULL;
    size_t length = MIN(search->unread.length, (size_t)room - sizeof LEAD "\n");
    search->piece = span_first(search->unread, length);
    search->unread = span_after(search->unread, length);
    (void)snprintf(out, (size_t)room, LEAD "%.*s\n", SPAN_ARGS(search->piece));
    return out;
}

static int on_entry(void *context, const char *section UNUSED, const char *key, const char *value)
{
    struct search *search = context;
    if (value)
        search->key_end = search->piece.data + strlen(key) - strlen(LEAD);
    return true;
}

int key_value_split(struct span line, struct span *key, struct span *value)
{
    struct search search = {.unread = line};
    while (goes_on(&search)) { /* some builds stop at a piece that has no "=" */
        if (ini_parse_stream(next_piece, &search, on_entry, &search) < 0)
            return ENOMEM;
    }
    if (!search.key_end)
        return EINVAL;
    struct span from_mark = span_trim(span_between(search.key_end, line.data + line.length));
    *key = span_trim(span_between(line.data, search.key_end));
    *value = span_trim(span_after(from_mark, 1));
    return key->length > 0 ? 0 : EINVAL;
}
