#include "admin/bounded_json.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/text_encoding.h"

#define MALLOC_OVERHEAD 16

static _Thread_local size_t allocated;

/* This only counts and never refuses, because jansson's lexer does not survive a failed
 * allocation. */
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
    struct text_decoder decoder;
    bool is_damaged;
};

/* jansson asks for a kilobyte at a time. */
static size_t supply(void *into, size_t room, void *context)
{
    struct source_text *source = context;
    if (allocated > source->limit)
        return 0;
    struct span text = text_decoder_take(&source->decoder, &source->rest, into, room);
    source->is_damaged = text.length == 0 && source->rest.length > 0;
    memmove(into, text.data, text.length);
    return text.length;
}

json_t *bounded_json_load(struct span text, size_t flags, size_t limit, size_t *memory,
                          json_error_t *error)
{
    allocated = 0;
    struct source_text source = {.rest = text, .limit = limit};
    /* Without a converter, jansson refuses the first NUL. */
    (void)text_decoder_open(&source.decoder, &source.rest);
    json_t *value = json_load_callback(supply, &source, flags, error);
    text_decoder_close(&source.decoder);
    *memory = allocated;
    if (source.is_damaged) {
        memset(error->text, 0, sizeof error->text); /* its last byte is the error's code */
        (void)snprintf(error->text, sizeof error->text,
                       "it looks like %s, but a character is damaged or cut short",
                       source.decoder.encoding);
    } else if (*memory <= limit) {
        return value;
    }
    json_decref(value);
    return NULL;
}
