#include "cmd/plan/cli/command.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"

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

int command_refuse(const struct plan_command *command, const char *problem)
{
    if (problem)
        log_line("%s", problem);
    (void)fprintf(stderr, "Try 'larder-plan %s%s--help'.\n", command ? command->name : "",
                  command ? " " : "");
    return EXIT_USAGE;
}

void *allocated(void *memory)
{
    if (!memory) {
        log_line("out of memory");
        exit(EXIT_FAILURE);
    }
    return memory;
}
