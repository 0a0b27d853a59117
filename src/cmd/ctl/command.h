/* larderctl's commands. A new one is a row in commands.c and its functions here, with any option of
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

typedef json_t *command_body(const struct invocation *invocation);
typedef void command_show(const struct invocation *invocation, json_t *answer);
typedef void command_run(const struct invocation *invocation);

struct command {
    const char *name;
    const char *synopsis; /* its operands and options; an option is allowed if it is named here */
    const char *summary;
    size_t fewest, most; /* operands */

    /* Most commands are one api_call, whose answer is shown unless --json prints it as it is. */
    const char *method;
    const char *route;
    command_body *body; /* or NULL */
    command_show *show;

    command_run *run; /* for any other command, in place of those four */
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
command_body reload_body;
command_show show_status, show_health, show_overview, show_nodes, show_config, show_reload,
    show_advice;
command_run run_metrics, run_openapi;

/* haproxy_command.c */
command_run run_haproxy;

/* site_commands.c */
command_body set_body, unset_body;
command_show show_sites, show_site, show_change, show_outcome, show_overrides;

/* Prints a site's sections as the file would have them. */
void print_site_settings(json_t *site, bool all);

/* cache_commands.c */
command_body purge_body;
command_show show_purge, show_explain;

/* job_commands.c */
command_show show_jobs;
command_run run_warm, run_move, run_drain, run_job, run_cancel;
