#include "http/dictionary.h"

#include "http/syntax.h"

static char peek(const struct span *text)
{
    return (char)(text->length > 0 ? text->data[0] : '\0');
}

static bool starts_key(char c)
{
    return (c >= 'a' && c <= 'z') || c == '*';
}

static bool continues_key(char c)
{
    return starts_key(c) || ascii_is_digit(c) || c == '_' || c == '-' || c == '.';
}

static bool continues_token(char c)
{
    return is_token((struct span){&c, 1}) || c == ':' || c == '/';
}

static bool is_base64(char c)
{
    return ascii_is_alphanumeric(c) || c == '+' || c == '/' || c == '=';
}

static bool is_unescaped(char c)
{
    return c >= ' ' && c <= '~' && c != '"' && c != '\\';
}

static bool take_key(struct span *text)
{
    return starts_key(peek(text)) && span_take_while(text, continues_key).length > 0;
}

static bool take_number(struct span *text, enum item_type *type)
{
    span_skip(text, SPAN("-"));
    size_t whole = span_take_while(text, ascii_is_digit).length;
    if (!span_skip(text, SPAN("."))) {
        *type = ITEM_INTEGER;
        return whole >= 1 && whole <= 15;
    }
    size_t fraction = span_take_while(text, ascii_is_digit).length;
    return whole >= 1 && whole <= 12 && fraction >= 1 && fraction <= 3;
}

static bool take_rest_of_string(struct span *text)
{
    do
        span_take_while(text, is_unescaped);
    while (span_skip(text, SPAN("\\\"")) || span_skip(text, SPAN("\\\\")));
    return span_skip(text, SPAN("\""));
}

static bool take_bare_item(struct span *text, enum item_type *type)
{
    *type = ITEM_OTHER;
    if (span_skip(text, SPAN("?0")) || span_skip(text, SPAN("?1"))) {
        *type = ITEM_BOOLEAN;
        return true;
    }
    if (span_skip(text, SPAN("\""))) {
        *type = ITEM_STRING;
        return take_rest_of_string(text);
    }
    if (span_skip(text, SPAN(":"))) {
        span_take_while(text, is_base64);
        return span_skip(text, SPAN(":"));
    }
    if (ascii_is_letter(peek(text)) || peek(text) == '*')
        return span_take_while(text, continues_token).length > 0;
    return take_number(text, type);
}

static bool take_parameters(struct span *text)
{
    enum item_type type;
    while (span_skip(text, SPAN(";"))) {
        span_take_while(text, ascii_is_blank);
        if (!take_key(text) || (span_skip(text, SPAN("=")) && !take_bare_item(text, &type)))
            return false;
    }
    return true;
}

static bool take_value(struct span *text, enum item_type *type)
{
    if (!span_skip(text, SPAN("(")))
        return take_bare_item(text, type);
    for (span_take_while(text, ascii_is_blank); !span_skip(text, SPAN(")"));) {
        if (!take_bare_item(text, type) || !take_parameters(text) ||
            (span_take_while(text, ascii_is_blank).length == 0 && peek(text) != ')'))
            return false;
    }
    *type = ITEM_OTHER;
    return true;
}

bool dictionary_next(struct span *text, struct dictionary_member *member)
{
    const char *start = text->data;
    if (!take_key(text))
        return false;
    *member = (struct dictionary_member){span_between(start, text->data), ITEM_BOOLEAN, SPAN("?1")};
    if (span_skip(text, SPAN("="))) {
        start = text->data;
        if (!take_value(text, &member->type))
            return false;
        member->value = span_between(start, text->data);
    }
    if (!take_parameters(text))
        return false;
    span_take_while(text, ascii_is_blank);
    if (text->length == 0)
        return true;
    bool separated = span_skip(text, SPAN(","));
    span_take_while(text, ascii_is_blank);
    return separated && text->length > 0;
}
