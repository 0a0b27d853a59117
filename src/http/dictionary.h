/* Members of a Structured Field dictionary (RFC 8941), as CDN-Cache-Control uses them. */
#pragma once

#include "base/span.h"

enum item_type {
    ITEM_BOOLEAN,
    ITEM_INTEGER,
    ITEM_STRING,
    ITEM_OTHER,
};

struct dictionary_member {
    struct span key;
    enum item_type type;
    struct span value; /* as written; "?1" where none is */
};

/* Takes a member and the comma after it off `*text`. Returns false if the member is malformed. Its
 * parameters are checked and dropped. */
bool dictionary_next(struct span *text, struct dictionary_member *member);
