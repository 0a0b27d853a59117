#include "admin/bounded_json.h"

#include <stdlib.h>

#define MALLOC_OVERHEAD 16

static _Thread_local size_t allocated;

/* It only counts: jansson's lexer does not survive a failed allocation. */
static void *allocate(size_t size)
{
    allocated += size + MALLOC_OVERHEAD;
    return malloc(size);
}

/* The allocator is the whole process's, so it is set before there are threads. */
__attribute__((constructor)) static void count_allocations(void)
{
    json_set_alloc_funcs(allocate, free);
}

struct source_text {
    struct span rest;
    size_t limit;
};

/* jansson asks for a kilobyte at a time. */
static size_t supply(void *into, size_t room, void *context)
{
    struct source_text *source = context;
    size_t count = allocated > source->limit ? 0 : MIN(room, source->rest.length);
    memcpy(into, source->rest.data, count);
    source->rest = span_after(source->rest, count);
    return count;
}

json_t *bounded_json_load(struct span text, size_t flags, size_t limit, size_t *weight,
                          json_error_t *error)
{
    allocated = 0;
    json_t *value = json_load_callback(supply, &(struct source_text){text, limit}, flags, error);
    *weight = allocated;
    if (*weight <= limit)
        return value;
    json_decref(value);
    return NULL;
}
