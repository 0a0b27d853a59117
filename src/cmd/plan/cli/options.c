#include "cmd/plan/cli/options.h"

#include <getopt.h>
#include <stdio.h>

#include "base/assert.h"
#include "base/log.h"

/* getopt's code for a row, less its index. */
#define FIRST_ROW 256

static const char common_usage[] = "      --plot FILE      also draw the curves, as SVG\n"
                                   "      --json           print JSON in place of tables\n"
                                   "  -h, --help           show this help\n";

/* `earlier` is how often the option has been given before. */
static bool read_row(const struct option_row *row, char *text, size_t earlier, void *fields)
{
    void *field = (char *)fields + row->offset;
    if (earlier == (row->repeatable ? REPEAT_LIMIT : 1)) {
        log_line("%s is given too often", row->name);
        return false;
    }
    if (!row->type) {
        struct texts *texts = field;
        texts->items[texts->count++] = text;
        return true;
    }
    struct numbers *numbers = field;
    return command_read_value(row->name, span_of(text), row->type, row->range,
                              row->repeatable ? &numbers->items[numbers->count++] : field);
}

static bool complete_rows(const struct option_row *rows, const size_t *given, void *fields)
{
    bool valid = true;
    for (size_t i = 0; rows[i].name; i++) {
        if (given[i] == 0 && rows[i].default_text)
            valid &= read_row(&rows[i], (char *)rows[i].default_text, 0, fields);
        if (given[i] == 0 && rows[i].required) {
            log_line("%s is missing", rows[i].name);
            valid = false;
        }
    }
    return valid;
}

static bool check_operands(const struct syntax *syntax, struct string_list operands)
{
    size_t most = !syntax->operand ? 0 : syntax->many_operands ? SIZE_MAX : 1;
    if (operands.count > most)
        log_line("\"%s\" is not expected", operands.items[most]);
    else if (syntax->operand && operands.count == 0)
        log_line("name %s", syntax->operand);
    else
        return true;
    return false;
}

struct common_options options_read(const struct syntax *syntax, int argc, char **argv, void *fields)
{
    struct option options[3 + OPTION_LIMIT + 1] = {
        {"plot", required_argument, NULL, 'p'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
    };
    for (int i = 0; syntax->rows[i].name; i++) {
        ASSERT(i < OPTION_LIMIT);
        options[3 + i] =
            (struct option){syntax->rows[i].name + 2, required_argument, NULL, FIRST_ROW + i};
    }
    struct common_options common = {0};
    size_t given[OPTION_LIMIT] = {0};
    for (int code; (code = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        int row = code - FIRST_ROW;
        if (code == 'h')
            command_exit(printf("%s%s", syntax->usage, common_usage) > 0);
        else if (code == 'p')
            common.plot_path = optarg;
        else if (code == 'j')
            common.as_json = true;
        else if (row < 0 || !read_row(&syntax->rows[row], optarg, given[row]++, fields))
            command_refuse(syntax->command, NULL);
    }
    common.operands = (struct string_list){argv + optind, (size_t)(argc - optind)};
    if (!check_operands(syntax, common.operands) || !complete_rows(syntax->rows, given, fields))
        command_refuse(syntax->command, NULL);
    return common;
}
