/* Values that name files. */
#include "site/values/types.h"

#include <unistd.h>

#include "base/spelling.h"
#include "http/syntax.h"
#include "site/ini/text_file.h"

static void parse_path(const struct value_input *input, void *field)
{
    *(char **)field = value_is_unset(input) ? NULL : value_resolve_path(input, input->text);
}

const struct value_type type_path = {"path", 0, parse_path, value_format_string};

static void parse_readable_file(const struct value_input *input, void *field)
{
    parse_path(input, field);
    const char *path = *(char **)field;
    if (!path)
        return;
    const char *problem = NULL;
    int file = text_file_open(path, &problem);
    if (file < 0)
        value_refuse(input, span_of(path), "cannot be read: %s", problem);
    else
        close(file);
}

const struct value_type type_readable_file = {"file", 0, parse_readable_file, value_format_string};

/* Any word could name a file, but nobody means to log to one called "stdot" or "yes". */
static bool check_log_path(const struct value_input *input, struct span word)
{
    struct spelling spelling = {.typed = word};
    if (value_has_only(word, "")) {
        spelling_offer(&spelling, "off");
        spelling_offer(&spelling, "stdout");
    }
    if (spelling.nearest || word_is_among(word, "on yes true 1 enabled stderr syslog -"))
        return value_refuse(input, input->text,
                            "is not off, stdout or a path (start a file of that name with ./)%s",
                            errors_suggest(input->errors, spelling.nearest));
    if (input->text.data[input->text.length - 1] == ';')
        return value_refuse(input, input->text,
                            "ends in \";\", which begins a comment only after a space");
    return true;
}

static void parse_log_destination(const struct value_input *input, void *field)
{
    struct log_destination *destination = field;
    struct span word = value_without_comment(input->text);
    if (word_is_among(word, "off no false 0 disabled none"))
        *destination = (struct log_destination){LOG_TARGET_OFF, NULL};
    else if (span_equal_nocase(word, SPAN("stdout")))
        *destination = (struct log_destination){LOG_TARGET_STDOUT, NULL};
    else if (check_log_path(input, word))
        *destination =
            (struct log_destination){LOG_TARGET_FILE, value_resolve_path(input, input->text)};
}

static void format_log_destination(const void *field, const struct value_range *range UNUSED,
                                   struct buffer *out)
{
    const struct log_destination *destination = field;
    if (destination->target == LOG_TARGET_FILE)
        buffer_append(out, span_of(destination->path));
    else
        buffer_append(out, destination->target == LOG_TARGET_OFF ? SPAN("off") : SPAN("stdout"));
}

const struct value_type type_log_destination = {"destination", 0, parse_log_destination,
                                                format_log_destination};
