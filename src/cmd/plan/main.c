/* larder-plan's command line. */
#include <errno.h>
#include <stdio.h>

#include "base/log.h"
#include "base/spelling.h"
#include "cmd/plan/cli/command.h"

static const struct plan_command *const commands[] = {
    &replay_command, &profile_command, &model_command,
    &assign_command, &warmup_command,  &coherence_command,
};

static _Noreturn void show_help(void)
{
    puts("Usage: larder-plan COMMAND [OPTION]...\n"
         "\n"
         "Answers questions about a cache's size, policy and layout, offline.\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        printf("  %-10s %s\n", commands[i]->name, commands[i]->summary);
    puts("\nEach command has its own --help, and prints a table or, with --json, one object.");
    command_exit(true);
}

int main(int argc, char **argv)
{
    if (argc < 2)
        command_refuse(NULL, "name a command");
    const char *name = argv[1];
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0)
        show_help();
    if (strcmp(name, "--version") == 0) {
        puts("larder-plan " PACKAGE_VERSION);
        command_exit(true);
    }

    struct spelling spelling = {.typed = span_of(name)};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i]->name) == 0) {
            argv[1] = program_invocation_short_name; /* for getopt's messages */
            command_exit(commands[i]->run(argc - 1, argv + 1));
        }
        spelling_offer(&spelling, commands[i]->name);
    }
    if (spelling.nearest)
        log_line("\"%s\" is not a command; did you mean \"%s\"?", name, spelling.nearest);
    else
        log_line("\"%s\" is not a command", name);
    command_refuse(NULL, NULL);
}
