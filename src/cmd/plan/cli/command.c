#include "cmd/plan/cli/command.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"

#define EXIT_USAGE 2

bool command_read_value(const char *option, struct span text, const struct value_type *type,
                        struct value_range range, void *field)
{
    struct config_errors errors = {0};
    struct value_input input = {
        .text = text, .range = &range, .pool = &errors.pool, .errors = &errors};
    type->parse(&input, field);
    bool valid = !errors_any(&errors);
    if (!valid)
        log_line("%s: %s", option, errors.pool.failed ? "out of memory" : errors.items[0].cause);
    errors_free(&errors);
    return valid;
}

_Noreturn void command_exit(bool succeeded)
{
    bool written = fflush(stdout) == 0 && !ferror(stdout);
    if (!written)
        log_line("cannot write to standard output: %s", strerror(errno));
    exit(succeeded && written ? EXIT_SUCCESS : EXIT_FAILURE);
}

_Noreturn void command_refuse(const struct plan_command *command, const char *problem)
{
    if (problem)
        log_line("%s", problem);
    (void)fprintf(stderr, "Try 'larder-plan %s%s--help'.\n", command ? command->name : "",
                  command ? " " : "");
    exit(EXIT_USAGE);
}

void *allocated(void *memory)
{
    if (!memory) {
        log_line("out of memory");
        exit(EXIT_FAILURE);
    }
    return memory;
}
