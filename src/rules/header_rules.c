#include "rules/header_rules.h"

struct span header_rules_value(const struct header_rules *rules, struct span name)
{
    return fields_get_named(&(struct fields){.text = rules->set}, name);
}

static bool has_rule_for(const struct header_rules *rules, struct span lower_name)
{
    return header_rules_value(rules, lower_name).data ||
           span_matches_any(lower_name, &rules->remove);
}

/* Many applications cannot tell X_User from X-User, so a rule for the second covers the first. */
static bool is_dropped(const struct header_rules *rules, struct span name, struct buffer *out)
{
    char storage[128];
    struct buffer lower = BUFFER_IN(storage);
    buffer_append_lower(&lower, name);
    field_name_fold(&lower, name);
    struct span written = span_first(buffer_span(&lower), lower.length / 2);
    struct span folded = span_after(buffer_span(&lower), written.length);
    bool dropped = has_rule_for(rules, written) ||
                   (!span_equal(folded, written) && has_rule_for(rules, folded));
    out->failed |= lower.failed;
    buffer_free(&lower);
    return dropped;
}

void header_rules_keep(const struct header_rules *rules, struct span lines, field_set spared,
                       struct buffer *out)
{
    for (struct field field; field_next(&lines, &field);) {
        if ((spared & FIELD_ID_BIT(field.id)) || !is_dropped(rules, field.name, out))
            buffer_append(out, field.line);
    }
}

void header_rules_add(const struct header_rules *rules, field_set spared, struct buffer *out)
{
    fields_copy(out, rules->set, spared);
}
