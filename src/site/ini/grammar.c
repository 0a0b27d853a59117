#include "site/ini/grammar.h"

#include "base/spelling.h"
#include "http/syntax.h"

bool setting_is_family(const struct setting *setting)
{
    return strchr(setting->name, '.') != NULL;
}

bool setting_is_secret(const struct setting *setting)
{
    return setting->type->flags & VALUE_SECRET;
}

void setting_format(const struct setting *setting, const void *owner, struct buffer *out)
{
    setting->type->format((const char *)owner + setting->offset, &setting->range, out);
}

static bool has_key(const struct setting *setting, struct span key)
{
    struct span member = span_of(setting->name);
    struct span family = span_cut(&member, '.');
    return span_equal_nocase(span_cut(&key, '.'), family) && !key.data == !member.data;
}

const struct setting *grammar_find_setting(const struct grammar *grammar, struct span key,
                                           unsigned scopes)
{
    for (size_t i = 0; i < grammar->setting_count; i++) {
        const struct setting *setting = &grammar->settings[i];
        if ((setting->scopes & scopes) && has_key(setting, key))
            return setting;
    }
    return NULL;
}

static bool is_near_secret_name(const struct grammar *grammar, struct span word)
{
    struct spelling spelling = {.typed = word};
    for (size_t i = 0; i < grammar->setting_count; i++) {
        const struct setting *setting = &grammar->settings[i];
        if (setting_is_secret(setting) && !setting_is_family(setting))
            spelling_offer(&spelling, setting->name);
    }
    return spelling.nearest && spelling.distance <= 1;
}

struct span grammar_cut_secret(const struct grammar *grammar, struct span line)
{
    struct span rest = line;
    span_cut(&rest, '.');
    const struct setting *family =
        rest.data ? grammar_find_setting(grammar, line, ANY_SCOPE) : NULL;
    if (family && setting_is_secret(family) && token_length(rest) < rest.length)
        return span_between(line.data, rest.data + token_length(rest) + 1);
    for (size_t start = 0, end = 0; start < line.length; start = ++end) {
        while (end < line.length && ascii_is_letter(line.data[end]))
            end++;
        if (is_near_secret_name(grammar, span_after(span_first(line, end), start)))
            return span_first(line, end);
    }
    return line;
}

void grammar_describe_scopes(const struct grammar *grammar, unsigned scopes, struct buffer *out)
{
    const char *separator = "";
    for (size_t i = 0; i < grammar->kind_count; i++) {
        const struct section_kind *kind = &grammar->kinds[i];
        if (!(scopes & kind->scope))
            continue;
        scopes &= ~kind->scope;
        buffer_printf(out, "%s%s", separator, kind->heading);
        separator = __builtin_popcount(scopes) > 1 ? ", " : " or ";
    }
}
