#include "rules/header_rules.h"

struct span header_rules_value(const struct header_rules *rules, struct span name)
{
    struct field_cursor cursor = fields_open_named(&(struct fields){.text = rules->set}, name);
    struct span value;
    return cursor_next_value(&cursor, &value) ? value : SPAN_ABSENT;
}

static bool is_removed(const struct header_rules *rules, struct span name, struct buffer *out)
{
    char storage[128];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, name);
    bool removed = span_matches_any(buffer_span(&lower), &rules->remove);
    out->failed |= lower.failed;
    buffer_free(&lower);
    return removed;
}

void header_rules_keep(const struct header_rules *rules, struct span lines, field_set spared,
                       struct buffer *out)
{
    for (struct field field; field_next(&lines, &field);) {
        if ((spared & FIELD_ID_BIT(field.id)) ||
            (!header_rules_value(rules, field.name).data && !is_removed(rules, field.name, out)))
            buffer_append(out, field.line);
    }
}

void header_rules_add(const struct header_rules *rules, field_set spared, struct buffer *out)
{
    fields_copy(out, rules->set, spared);
}
