/* A set of field names, searched in logarithmic time because a message may list thousands. A zeroed
 * set is empty. */
#pragma once

#include "base/buffer.h"

struct name_set {
    struct buffer names; /* an array of spans, which the set borrows; check `failed` after adding */
    bool sorted;
};

void name_set_add(struct name_set *set, struct span name);
bool name_set_has(struct name_set *set, struct span name);
void name_set_free(struct name_set *set);
