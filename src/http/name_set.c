#include "http/name_set.h"

#include <stdlib.h>

static int compare_names(const void *a, const void *b)
{
    return span_compare_nocase(*(const struct span *)a, *(const struct span *)b);
}

void name_set_add(struct name_set *set, struct span name)
{
    buffer_append(&set->names, BYTES_OF(name));
    set->sorted = false;
}

bool name_set_has(struct name_set *set, struct span name)
{
    size_t count = set->names.length / sizeof name;
    if (count == 0)
        return false;
    if (!set->sorted)
        qsort(set->names.data, count, sizeof name, compare_names);
    set->sorted = true;
    return bsearch(&name, set->names.data, count, sizeof name, compare_names);
}

void name_set_free(struct name_set *set)
{
    buffer_free(&set->names);
}
