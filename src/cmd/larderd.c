/* larderd's command line. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cmd/server.h"

#define EXIT_USAGE 2

static const char usage[] =
    "Usage: larderd -c FILE [-t]\n"
    "       larderd --origin URL [--listen ADDRESS]\n"
    "\n"
    "A reverse proxy cache. It runs in the foreground and logs to standard error.\n"
    "\n"
    "  -c, --config FILE     serve the sites in FILE; see larder.ini(5)\n"
    "  -t, --test            check the configuration and exit\n"
    "      --origin URL      serve one origin, for every host, with no file\n"
    "      --listen ADDRESS  where to listen with --origin (default 127.0.0.1:8080)\n"
    "  -h, --help            show this help\n"
    "      --version         show the version\n"
    "\n"
    "SIGHUP reloads FILE, SIGUSR1 reopens the access log, and SIGTERM drains and exits.\n";

struct arguments {
    const char *path;
    const char *origin;
    const char *listen;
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

static struct arguments parse_arguments(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"test", no_argument, NULL, 't'},
        {"origin", required_argument, NULL, 'o'},
        {"listen", required_argument, NULL, 'l'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {0},
    };
    struct arguments arguments = {0};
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
    return arguments;
}

int main(int argc, char **argv)
{
    struct arguments arguments = parse_arguments(argc, argv);
    struct buffer errors = {0};
    struct config *config = arguments.path
                                ? config_load(arguments.path, &errors)
                                : config_for_origin(arguments.origin, arguments.listen, &errors);
    (void)fwrite(buffer_span(&errors).data, 1, errors.length, stderr);
    buffer_free(&errors);
    if (!config)
        return EXIT_FAILURE;
    if (!arguments.test)
        return server_run(config, arguments.path);
    printf("%s: ok, %zu site%s\n", arguments.path ? arguments.path : arguments.origin,
           config->site_count, config->site_count == 1 ? "" : "s");
    config_free(config);
    return EXIT_SUCCESS;
}
