/* A list of strings, owned by whoever made it. */
#pragma once

#include <stddef.h>

struct string_list {
    char **items;
    size_t count;
};
