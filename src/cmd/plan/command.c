#include "cmd/plan/command.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"

bool command_read_value(const char *option, struct span text, const struct value_type *type,
                        struct value_range range, void *field)
{
    struct faults faults = {0};
    struct value_input input = {
        .text = text, .range = &range, .pool = &faults.pool, .faults = &faults};
    type->parse(&input, field);
    bool valid = !faults_any(&faults);
    if (!valid)
        log_line("%s: %s", option, faults.pool.failed ? "out of memory" : faults.items[0].cause);
    faults_free(&faults);
    return valid;
}

int command_refuse(const struct command *command, const char *problem)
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
