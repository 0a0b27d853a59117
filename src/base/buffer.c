#include "base/buffer.h"

#include <stdio.h>

#define SMALLEST_ALLOCATION 256

bool buffer_grow(struct buffer *buffer, size_t extra)
{
    size_t capacity = MAX(buffer->length + extra, 2 * buffer->capacity);
    capacity = MAX(capacity, SMALLEST_ALLOCATION);
    char *data = NULL;
    if (extra <= SIZE_MAX / 2 - buffer->length)
        data = realloc(buffer->on_heap ? buffer->data : NULL, capacity);
    if (!data) {
        buffer->failed = true;
        return false;
    }
    if (!buffer->on_heap && buffer->length > 0)
        memcpy(data, buffer->data, buffer->length);
    buffer->data = data;
    buffer->capacity = capacity;
    buffer->on_heap = true;
    return true;
}

void buffer_append_lower(struct buffer *buffer, struct span text)
{
    if (text.length == 0 || !buffer_reserve(buffer, text.length))
        return;
    char *out = buffer->data + buffer->length;
    for (size_t i = 0; i < text.length; i++)
        out[i] = ascii_lower(text.data[i]);
    buffer->length += text.length;
}

void buffer_append_number(struct buffer *buffer, int64_t number)
{
    if (number < 0)
        buffer_append_char(buffer, '-');
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
    size_t digits = 1;
    for (uint64_t power = 10; power <= rest; power *= 10) /* 10^19 fits, and is above any `rest` */
        digits++;
    if (!buffer_reserve(buffer, digits))
        return;
    buffer->length += digits;
    char *out = buffer->data + buffer->length;
    for (; rest >= 10; rest /= 10)
        *--out = (char)('0' + rest % 10);
    *--out = (char)('0' + rest);
}

void buffer_append_escaped(struct buffer *buffer, struct span text)
{
    static const char hex[] = "0123456789ABCDEF";
    size_t plain = 0;
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = text.data[i];
        if (byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\')
            continue;
        char escape[] = {'\\', 'x', hex[byte >> 4], hex[byte & 15]};
        buffer_append(buffer, span_between(text.data + plain, text.data + i));
        buffer_append(buffer, (struct span){escape, sizeof escape});
        plain = i + 1;
    }
    buffer_append(buffer, span_after(text, plain));
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list trial;
    va_copy(trial, arguments);
    int length = vsnprintf(NULL, 0, format, trial);
    va_end(trial);
    if (length < 0)
        buffer->failed = true;
    else if (buffer_reserve(buffer, (size_t)length + 1))
        buffer->length +=
            (size_t)vsnprintf(buffer->data + buffer->length, (size_t)length + 1, format, arguments);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

const char *buffer_string(struct buffer *buffer)
{
    if (!buffer_reserve(buffer, 1))
        return NULL;
    buffer->data[buffer->length] = '\0';
    return buffer->data;
}
