/* Reading the command line. Options may stand anywhere, before or after the command. */
#include <stdio.h>
#include <stdlib.h>

#include "base/spelling.h"
#include "cmd/ctl/command.h"

/* clang-format off */
#define FLAG(name) {name, no_argument, NULL, 0}
#define VALUE(name) {name, required_argument, NULL, 0}
/* clang-format on */

const struct option known_options[] = {
    VALUE("admin"),       VALUE("token"), VALUE("ca"),
    VALUE("dir"),         FLAG("json"),   FLAG("help"),
    FLAG("version"),      FLAG("all"),    VALUE("set-aside"),
    VALUE("path"),        VALUE("url"),   VALUE("prefix"),
    VALUE("tag"),         FLAG("soft"),   VALUE("file"),
    VALUE("sitemap"),     VALUE("rate"),  VALUE("host"),
    VALUE("concurrency"), FLAG("wait"),   FLAG("no-wait"),
    VALUE("header"),      VALUE("to"),    VALUE("bandwidth"),
    FLAG("cold"),         VALUE("bind"),  {0},
};

static const char common_options[] =
    "  --admin ADDRESS  HOST:PORT, unix:PATH or a URL (or LARDER_ADMIN)\n"
    "  --token TOKEN    the node's or a site's token (or LARDER_TOKEN)\n"
    "  --ca FILE        the certificates to trust for an https address (or LARDER_CA)\n"
    "  --dir FOLDER     find the server whose dir under [cache] this is\n"
    "  --json           print the server's answer as it is\n"
    "  --help           show this help, or a command's\n"
    "  --version        show the version\n";

const char *option(const struct invocation *invocation, const char *name)
{
    return json_string_value(json_array_get(json_object_get(invocation->options, name), 0));
}

static void print_command(const struct command *command)
{
    printf("%s%s%s\n      %s\n", command->name, command->synopsis[0] ? " " : "", command->synopsis,
           command->summary);
}

static _Noreturn void show_help(const struct command *command)
{
    printf("Usage: larderctl ");
    if (command)
        print_command(command);
    else
        printf("COMMAND [OPTION]...\n\nControls a running larderd. One on this machine is found "
               "unaided.\n\nCommands:\n");
    for (size_t i = 0; !command && i < command_count; i++) {
        printf("  ");
        print_command(&commands[i]);
    }
    printf("\nOptions:\n%s", common_options);
    exit(EXIT_DONE);
}

static void keep_option(struct invocation *invocation, const char *name, const char *value)
{
    if (!json_object_get(invocation->options, name))
        json_put(&invocation->options, name, json_array());
    if (json_array_append_new(json_object_get(invocation->options, name), json_string(value)) != 0)
        quit(EXIT_USAGE, "the value of --%s is not UTF-8", name);
}

static void read_options(struct invocation *invocation, int argc, char **argv)
{
    opterr = 0; /* its messages would quote a token after a misspelt --token= */
    for (int found, index; (found = getopt_long(argc, argv, ":h", known_options, &index)) != -1;) {
        struct span word = span_of(argv[optind - 1]);
        word = span_cut(&word, '=');
        if (found == ':')
            quit(EXIT_USAGE, "%.*s needs a value", SPAN_ARGS(word));
        if (found == '?' && optopt != 0)
            quit(EXIT_USAGE, "unknown option -%c", optopt);
        if (found == '?')
            quit(EXIT_USAGE, "unknown or misused option %.*s", SPAN_ARGS(word));
        keep_option(invocation, found == 'h' ? "help" : known_options[index].name,
                    optarg ? optarg : "");
    }
    invocation->operands = (struct string_list){argv + optind, (size_t)(argc - optind)};
}

static const struct command *take_command(struct string_list *operands)
{
    struct spelling spelling = {.typed = span_of(operands->items[0])};
    *operands = (struct string_list){operands->items + 1, operands->count - 1};
    for (size_t i = 0; i < command_count; i++) {
        if (span_equal(spelling.typed, span_of(commands[i].name)))
            return &commands[i];
        spelling_offer(&spelling, commands[i].name);
    }
    if (span_equal(spelling.typed, SPAN("help")))
        return NULL;
    if (spelling.nearest)
        quit(EXIT_USAGE, "unknown command; did you mean \"%s\"?", spelling.nearest);
    quit(EXIT_USAGE, "unknown command");
}

/* What follows `--name` in a synopsis, or NULL. */
static const char *find_mention(const char *synopsis, const char *name)
{
    for (const char *place = synopsis; (place = strstr(place, "--")); place += 2) {
        size_t length = strcspn(place + 2, " ])\n");
        if (span_equal((struct span){place + 2, length}, span_of(name)))
            return place + 2 + length;
    }
    return NULL;
}

const char *option_mention(const struct command *command, const char *name)
{
    const char *mention = command ? find_mention(command->synopsis, name) : NULL;
    return mention ? mention : find_mention(common_options, name);
}

static void check_against_command(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const char *name;
    json_t *values;
    json_object_foreach (invocation->options, name, values) {
        const char *mention = option_mention(command, name);
        if (!mention)
            quit(EXIT_USAGE, "%s does not take --%s", command->name, name);
        bool repeats = strncmp(mention + strcspn(mention, "])"), "]...", 4) == 0;
        if (json_array_size(values) > 1 && !repeats)
            quit(EXIT_USAGE, "--%s is given twice", name);
    }
    if (invocation->operands.count < command->fewest || invocation->operands.count > command->most)
        quit(EXIT_USAGE, "too %s arguments; %s takes %.*s",
             invocation->operands.count < command->fewest ? "few" : "many", command->name,
             command->synopsis[0] ? (int)strcspn(command->synopsis, "\n") : 4,
             command->synopsis[0] ? command->synopsis : "none");
}

void invocation_read(struct invocation *invocation, int argc, char **argv)
{
    invocation->options = json_object();
    read_options(invocation, argc, argv);
    if (option(invocation, "version")) {
        puts("larderctl " PACKAGE_VERSION);
        exit(EXIT_DONE);
    }
    if (invocation->operands.count == 0 && !option(invocation, "help"))
        quit(EXIT_USAGE, "give a command, such as status or sites");
    if (invocation->operands.count > 0)
        invocation->command = take_command(&invocation->operands);
    if (!invocation->command || option(invocation, "help"))
        show_help(invocation->command);
    check_against_command(invocation);
}
