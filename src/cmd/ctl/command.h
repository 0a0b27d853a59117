/* larderctl's commands. A new one is a function here and a row in commands.c, with any option of
 * its own in options.c. */
#pragma once

#include <getopt.h>

#include "base/json.h"
#include "base/string_list.h"

enum exit_status {
    EXIT_DONE,
    EXIT_REFUSED, /* by the server; or a job that was waited for did not finish */
    EXIT_USAGE,
    EXIT_UNREACHABLE,
};

/* The command line. */
struct invocation {
    const struct command *command;
    struct string_list operands; /* after the command's name */
    json_t *options;             /* for each that was given, an array of its values */
};

struct command {
    const char *name;
    const char *synopsis; /* its operands and options; an option is allowed if it is named here */
    const char *summary;
    size_t fewest, most; /* operands */
    void (*run)(const struct invocation *invocation);
};

extern const struct command commands[];
extern const size_t command_count;

/* Says what is wrong and exits. A command that returns has succeeded. */
_Noreturn void quit(enum exit_status status, const char *format, ...) PRINTF_LIKE(2);

/* options.c */
extern const struct option known_options[];
void invocation_read(struct invocation *invocation, int argc, char **argv);

/* The option's value, "" for a flag, or NULL if it was not given. */
const char *option(const struct invocation *invocation, const char *name);

/* What follows `--name` in the command's synopsis or among the options of all commands, or NULL if
 * the command does not take it. `command` may be NULL. */
const char *option_mention(const struct command *command, const char *name);

/* completion.c */
void complete(struct string_list words);

/* node_commands.c */
void run_status(const struct invocation *invocation);
void run_health(const struct invocation *invocation);
void run_overview(const struct invocation *invocation);
void run_nodes(const struct invocation *invocation);
void run_config(const struct invocation *invocation);
void run_reload(const struct invocation *invocation);
void run_metrics(const struct invocation *invocation);
void run_openapi(const struct invocation *invocation);
void run_advice(const struct invocation *invocation);

/* haproxy_command.c */
void run_haproxy(const struct invocation *invocation);

/* site_commands.c */
void run_sites(const struct invocation *invocation);
void run_site(const struct invocation *invocation);
void run_put(const struct invocation *invocation);
void run_set(const struct invocation *invocation);
void run_unset(const struct invocation *invocation);
void run_delete(const struct invocation *invocation);
void run_overrides(const struct invocation *invocation);
void run_forget(const struct invocation *invocation);

/* Prints a site's sections as the file would have them. */
void print_site_settings(json_t *site, bool all);

/* cache_commands.c */
void run_purge(const struct invocation *invocation);
void run_explain(const struct invocation *invocation);

/* job_commands.c */
void run_warm(const struct invocation *invocation);
void run_move(const struct invocation *invocation);
void run_drain(const struct invocation *invocation);
void run_jobs(const struct invocation *invocation);
void run_job(const struct invocation *invocation);
void run_cancel(const struct invocation *invocation);
