/* What larder-plan's commands share. To add one, define it in a file of its own, declare it here
 * and list it in main.c. */
#pragma once

#include "site/values/types.h"

struct plan_command {
    const char *name;
    const char *summary;
    /* Given the arguments that follow the name, from argv[1]. Returns whether it succeeded. */
    bool (*run)(int argc, char **argv);
};

extern const struct plan_command assign_command;
extern const struct plan_command coherence_command;
extern const struct plan_command model_command;
extern const struct plan_command profile_command;
extern const struct plan_command replay_command;
extern const struct plan_command warmup_command;

/* Reads an option's value as larder.ini would, or prints what is wrong with it and returns false.
 * Do not use it for types whose fields point to memory. */
bool command_read_value(const char *option, struct span text, const struct value_type *type,
                        struct value_range range, void *field);

/* Exits, and fails if standard output could not be written. */
_Noreturn void command_exit(bool succeeded);

/* Prints `problem`, unless it is NULL, and where to find help. Exits with the status for misuse. */
_Noreturn void command_refuse(const struct plan_command *command, const char *problem);

/* Returns `memory`, or exits if it is NULL: unlike a server, a command has no other request to
 * serve. */
void *allocated(void *memory) __attribute__((returns_nonnull));
