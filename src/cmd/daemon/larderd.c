/* larderd's command line: parses the options, loads the configuration, and tests it or serves. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cmd/daemon/privileges.h"
#include "cmd/daemon/server.h"

#define EXIT_USAGE 2

static const char usage[] =
    "Usage: larderd -c FILE [-t] [--set-aside SITE]...\n"
    "       larderd --origin URL [--listen ADDRESS]\n"
    "\n"
    "A reverse proxy cache. It runs in the foreground and logs to standard error.\n"
    "\n"
    "  -c, --config FILE     serve the sites in FILE; see larder.ini(5)\n"
    "  -t, --test            check the configuration and exit\n"
    "      --set-aside SITE  keep the site's overrides from the admin API, but do not apply them\n"
    "      --origin URL      serve one origin, for every host, with no file\n"
    "      --listen ADDRESS  where to listen with --origin (default 127.0.0.1:8080)\n"
    "  -h, --help            show this help\n"
    "      --version         show the version\n"
    "\n"
    "SIGHUP reloads FILE, SIGUSR1 reopens the access log, SIGUSR2 hands over to a new larderd,\n"
    "and SIGTERM drains and exits.\n";

struct arguments {
    const char *path;
    const char *origin;
    const char *listen;
    struct buffer set_aside; /* a list */
    bool test;
};

static _Noreturn void refuse(const char *problem)
{
    if (problem)
        log_line("%s", problem);
    (void)fputs("Try 'larderd --help'.\n", stderr);
    exit(EXIT_USAGE);
}

static _Noreturn void show(const char *text)
{
    exit(fputs(text, stdout) == EOF ? EXIT_FAILURE : EXIT_SUCCESS);
}

static void set_once(const char **option, const char *problem)
{
    if (*option)
        refuse(problem);
    *option = optarg;
}

static struct arguments *parse_arguments(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},    {"test", no_argument, NULL, 't'},
        {"origin", required_argument, NULL, 'o'},    {"listen", required_argument, NULL, 'l'},
        {"set-aside", required_argument, NULL, 's'}, {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},         {0},
    };
    static struct arguments arguments;
    for (int option; (option = getopt_long(argc, argv, "c:th", options, NULL)) != -1;) {
        switch (option) {
        case 'c':
            set_once(&arguments.path, "-c is given twice");
            break;
        case 'o':
            set_once(&arguments.origin, "--origin is given twice; several sites need a file");
            break;
        case 'l':
            set_once(&arguments.listen, "--listen is given twice; separate addresses with commas");
            break;
        case 's':
            buffer_printf(&arguments.set_aside, "%s,", optarg);
            break;
        case 't':
            arguments.test = true;
            break;
        case 'h':
            show(usage);
        case 'v':
            show("larderd " PACKAGE_VERSION "\n");
        default:
            refuse(NULL);
        }
    }
    if (optind < argc)
        refuse("unexpected argument; name a configuration file with -c");
    if (!arguments.path == !arguments.origin)
        refuse("give either -c FILE or --origin URL");
    if (arguments.listen && !arguments.origin)
        refuse("--listen goes with --origin; in a file, set listen under [server]");
    if (arguments.set_aside.length > 0 && !arguments.path)
        refuse("--set-aside goes with -c");
    return &arguments;
}

static struct config *load(const struct arguments *arguments, struct config_manager *manager)
{
    struct buffer error_text = {0};
    struct config_errors errors = {0};
    struct config *config =
        arguments->path ? config_manager_load(manager, arguments->path,
                                              buffer_span(&arguments->set_aside), &errors)
                        : config_for_origin(arguments->origin, arguments->listen, &error_text);
    errors_report(&errors, &error_text);
    errors_free(&errors);
    (void)fwrite(buffer_span(&error_text).data, 1, error_text.length, stderr);
    buffer_free(&error_text);
    return config;
}

/* The old process accepts changes until it pauses, so the overrides may have to be read again. */
static struct config *load_for_upgrade(struct arguments *arguments, struct config_manager *manager,
                                       struct inherited_fds *inherited)
{
    /* --set-aside applied to the first start only: those sites may have been brought back since. */
    buffer_free(&arguments->set_aside);
    struct config *config = load(arguments, manager);
    bool given = config && predecessor_await_folder(inherited);
    if (given && config_manager_is_current(manager, config))
        return config;
    config_free(config);
    config_manager_free(manager);
    *manager = (struct config_manager){0};
    return given ? load(arguments, manager) : NULL;
}

static int test(const struct arguments *arguments, struct config_manager *manager)
{
    struct config *config = load(arguments, manager);
    if (!config)
        return EXIT_FAILURE;
    struct buffer error_text = {0};
    bool valid = privileges_check(config, manager, &error_text);
    review_log(&manager->review, NULL);
    log_lines(&error_text);
    if (valid)
        printf("%s: ok, %zu site%s\n", arguments->path ? arguments->path : arguments->origin,
               config->site_count, config->site_count == 1 ? "" : "s");
    config_free(config);
    return valid ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int serve(struct arguments *arguments, struct config_manager *manager, char **argv)
{
    struct inherited_fds inherited;
    struct config *config = NULL;
    if (inherited_fds_read(&inherited, argv))
        config = inherited.upgrade_fd >= 0 ? load_for_upgrade(arguments, manager, &inherited)
                                           : load(arguments, manager);
    int status = config ? server_run(manager, config, &inherited) : EXIT_FAILURE;
    inherited_fds_free(&inherited);
    return status;
}

int main(int argc, char **argv)
{
    struct arguments *arguments = parse_arguments(argc, argv);
    struct config_manager manager = {0};
    int status = arguments->test ? test(arguments, &manager) : serve(arguments, &manager, argv);
    config_manager_free(&manager);
    return status;
}
