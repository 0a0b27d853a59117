/* larderctl: the admin API from a terminal. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cmd/ctl/api.h"
#include "origin/client/client.h"

_Noreturn void quit(enum exit_status status, const char *format, ...)
{
    struct buffer message = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    fflush(stdout);
    log_lines(&message);
    if (status == EXIT_USAGE)
        fputs("Try 'larderctl --help'.\n", stderr);
    /* Whatever the command held is still in use, so there is nothing for exit handlers to do. */
    _Exit((int)status);
}

static void run(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    if (command->run) {
        command->run(invocation);
        return;
    }
    json_t *body = command->body ? command->body(invocation) : NULL;
    json_t *answer = api_call(invocation, command->method, command->route, body);
    if (!print_as_json(invocation, answer))
        command->show(invocation, answer);
    json_decref(answer);
}

int main(int argc, char **argv)
{
    static struct invocation invocation;
    bool completes = argc > 1 && strcmp(argv[1], "--complete") == 0;
    if (!completes)
        invocation_read(&invocation, argc, argv);
    if (!origin_library_start())
        quit(EXIT_UNREACHABLE, "cannot start libcurl");
    if (completes)
        complete((struct string_list){argv + 2, (size_t)argc - 2});
    else
        run(&invocation);
    origin_library_stop();
    if (fflush(stdout) != 0 || ferror(stdout))
        quit(EXIT_REFUSED, "cannot write the output: %s", strerror(errno));
    return EXIT_DONE;
}
