#include "base/json.h"

#include <math.h>

#include "base/clock.h"

static void drop_unless(bool succeeded, json_t **value)
{
    if (succeeded)
        return;
    json_decref(*value);
    *value = NULL;
}

void json_put(json_t **object, const char *key, json_t *value)
{
    drop_unless(json_object_set_new(*object, key, value) == 0, object);
}

void json_push(json_t **array, json_t *value)
{
    drop_unless(json_array_append_new(*array, value) == 0, array);
}

void json_merge(json_t **object, json_t *value)
{
    drop_unless(json_object_update_new(*object, value) == 0, object);
}

json_t *json_finite(double number)
{
    return isfinite(number) ? json_real(number) : json_null();
}

json_t *json_text(struct span text)
{
    json_t *string = json_stringn(text.data ? text.data : "", text.length);
    if (string)
        return string;
    struct buffer escaped = {0};
    buffer_append_escaped(&escaped, text);
    string = json_string(buffer_string(&escaped));
    buffer_free(&escaped);
    return string;
}

json_t *json_take_text(struct buffer *text)
{
    json_t *string = text->failed ? NULL : json_text(buffer_span(text));
    buffer_free(text);
    return string;
}

json_t *json_text_or_null(const char *text)
{
    return text ? json_text(span_of(text)) : json_null();
}

json_t *json_instant(int64_t instant)
{
    time_t seconds = instant / SECOND;
    struct tm parts;
    char text[32];
    if (instant == 0 || !gmtime_r(&seconds, &parts) ||
        !strftime(text, sizeof text, "%FT%T", &parts))
        return json_null();
    return json_sprintf("%s.%03dZ", text, (int)(instant % SECOND));
}

static int append_piece(const char *piece, size_t length, void *out)
{
    buffer_append(out, (struct span){piece, length});
    return 0;
}

void json_append(struct buffer *out, const json_t *value, size_t flags)
{
    /* Seventeen digits would show 0.1 as 0.10000000000000001. */
    flags |= JSON_ENCODE_ANY | JSON_REAL_PRECISION(15);
    if (!value || json_dump_callback(value, append_piece, out, flags) != 0)
        out->failed = true;
}

const char *json_text_in(const json_t *object, const char *member)
{
    const char *text = json_string_value(json_object_get(object, member));
    return text ? text : "";
}

bool json_flag_in(const json_t *object, const char *member)
{
    return json_is_true(json_object_get(object, member));
}

double json_number_in(const json_t *object, const char *member)
{
    double number = json_number_value(json_object_get(object, member));
    return MAX(number, 0);
}

uint64_t json_count_in(const json_t *object, const char *member)
{
    return (uint64_t)MAX(json_integer_value(json_object_get(object, member)), 0);
}
