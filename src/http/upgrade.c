#include "http/upgrade.h"

static bool carries_http(struct span name)
{
    return span_equal_nocase(name, SPAN("HTTP")) || span_equal_nocase(name, SPAN("TLS")) ||
           span_skip_nocase(&name, SPAN("h2")) || span_skip_nocase(&name, SPAN("connect-"));
}

bool upgrade_is_allowed(const struct fields *fields)
{
    struct field_cursor cursor = fields_open(fields, FIELD_UPGRADE);
    bool any = false;
    for (struct span version; cursor_next_member(&cursor, &version); any = true) {
        struct span name = span_cut(&version, '/');
        if (!is_token(name) || (version.data && !is_token(version)) || carries_http(name))
            return false;
    }
    return any;
}

void upgrade_append_fields(struct buffer *out, const struct fields *fields)
{
    fields_copy(out, fields->text, ~FIELD_BIT(UPGRADE));
    buffer_append(out, SPAN("Connection: Upgrade\r\n"));
}
