/* Building JSON with jansson without a check at every step. A failed allocation turns the value
 * being built into NULL, which every later step passes on, so a caller checks once at the end.
 * Reading needs no checks either: a member that is missing, or of another type, is empty or 0. */
#pragma once

#include <jansson.h>

#include "base/buffer.h"

/* Each takes ownership of `value`. */
void json_put(json_t **object, const char *key, json_t *value);
void json_push(json_t **array, json_t *value);
void json_merge(json_t **object, json_t *value);

static inline json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)count);
}

/* JSON's null for NaN or an infinity. */
json_t *json_finite(double number);

/* A string from untrusted bytes. If they are not UTF-8, they are escaped as \xHH. */
json_t *json_text(struct span text);

/* The same from a buffer, which is freed. */
json_t *json_take_text(struct buffer *text);

/* JSON's null for NULL. */
json_t *json_text_or_null(const char *text);

/* An instant of the wall clock in the form of RFC 3339, or null for 0. */
json_t *json_instant(int64_t instant);

/* Appends the value's text. A NULL value fails the buffer. `flags` are json_dump's. */
void json_append(struct buffer *out, const json_t *value, size_t flags);

const char *json_text_in(const json_t *object, const char *member);
bool json_flag_in(const json_t *object, const char *member);

/* These also give 0 for a negative number. */
uint64_t json_count_in(const json_t *object, const char *member);
double json_number_in(const json_t *object, const char *member);
