/* A growable array of bytes. A zeroed buffer is empty and ready.
 *
 * When an allocation fails the buffer sets `failed` and ignores further appends, so a caller
 * builds a whole text and checks once. */
#pragma once

#include <stdarg.h>
#include <stdlib.h>

#include "base/macros.h"
#include "base/span.h"

struct buffer {
    char *data;
    size_t length;
    size_t capacity;
    bool on_heap;
    bool failed;
};

/* A buffer that starts in the caller's array and allocates only if it outgrows that. */
#define BUFFER_IN(array) ((struct buffer){.data = (array), .capacity = sizeof(array)})

static inline void buffer_free(struct buffer *buffer)
{
    if (buffer->on_heap)
        free(buffer->data);
    *buffer = (struct buffer){0};
}

/* The slow path of buffer_reserve. */
bool buffer_grow(struct buffer *buffer, size_t extra);

/* Makes room for `extra` more bytes after `length`. */
static inline bool buffer_reserve(struct buffer *buffer, size_t extra)
{
    return !buffer->failed &&
           (extra <= buffer->capacity - buffer->length || buffer_grow(buffer, extra));
}

static inline void buffer_append(struct buffer *buffer, struct span bytes)
{
    if (bytes.length > 0 && buffer_reserve(buffer, bytes.length)) {
        memcpy(buffer->data + buffer->length, bytes.data, bytes.length);
        buffer->length += bytes.length;
    }
}

static inline void buffer_append_char(struct buffer *buffer, char byte)
{
    if (buffer_reserve(buffer, 1))
        buffer->data[buffer->length++] = byte;
}

void buffer_append_lower(struct buffer *buffer, struct span text);
void buffer_append_number(struct buffer *buffer, int64_t number);

/* Appends untrusted text as printable ASCII: `"`, `\` and every other byte become \xHH. */
void buffer_append_escaped(struct buffer *buffer, struct span text);

void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

/* Empties the buffer and forgets a failure, keeping its memory. */
static inline void buffer_clear(struct buffer *buffer)
{
    buffer->length = 0;
    buffer->failed = false;
}

static inline struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->data ? buffer->data : "", buffer->length};
}

/* How many bytes the buffer has allocated. */
static inline size_t buffer_heap_size(const struct buffer *buffer)
{
    return buffer->on_heap ? buffer->capacity : 0;
}

/* The contents with a NUL after them, or NULL if the buffer has failed. */
const char *buffer_string(struct buffer *buffer);
