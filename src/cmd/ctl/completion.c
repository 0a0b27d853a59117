/* larderctl --complete WORD...: what the last word could become, for the scripts in
 * conf/completion. It is all read from the commands' synopses, so a new command needs nothing here.
 *
 * Each line is a candidate, and perhaps a tab and its description. The single line ":files" or
 * ":folders" leaves the work to the shell. */
#include <stdio.h>
#include <unistd.h>

#include "cmd/ctl/api.h"
#include "site/settings.h"

/* A shell must not hang on a server that does not answer. */
#define TIMEOUT_SECONDS 2

struct line {
    struct invocation invocation; /* less its operands, which are only counted */
    size_t operand_count;
    const struct option *open_option; /* whose value comes next, or NULL */
    struct span typed;                /* of the last word */
};

static void offer(const struct line *line, struct span candidate, const char *description)
{
    if (span_skip(&(struct span){candidate.data, candidate.length}, line->typed))
        printf("%.*s%s%s\n", SPAN_ARGS(candidate), description ? "\t" : "",
               description ? description : "");
}

static void offer_pair(const struct line *line, const char *first, const char *joint,
                       const char *second)
{
    struct buffer word = {0};
    buffer_printf(&word, "%s%s%s", first, joint, second);
    offer(line, buffer_span(&word), NULL);
    buffer_free(&word);
}

static void offer_options(const struct line *line)
{
    for (const struct option *option = known_options; option->name; option++) {
        if (option_mention(line->invocation.command, option->name))
            offer_pair(line, "", "--", option->name);
    }
}

static void offer_from_server(const struct line *line, const char *list, const char *member)
{
    alarm(TIMEOUT_SECONDS);
    json_t *answer = api_get(&line->invocation, "/v1/%s", list);
    json_t *items = json_object_get(answer, list);
    for (size_t i = 0; i < json_array_size(items); i++) {
        const char *name = json_text_in(json_array_get(items, i), member);
        if (name[0] && value_has_only(span_of(name), "._-"))
            offer(line, span_of(name), NULL);
    }
    json_decref(answer);
}

static void offer_settings(const struct line *line, bool with_value)
{
    unsigned scope = option(&line->invocation, "path") ? SCOPE_PATH : SCOPE_SITE;
    bool has_key = span_contains(line->typed, '=');
    for (const struct setting *setting = settings; setting < settings + setting_count; setting++) {
        if (!(setting->scopes & scope) || setting_is_family(setting))
            continue;
        if (!has_key)
            offer_pair(line, setting->name, with_value ? "=" : "", "");
        for (const struct keyword *keyword = setting->range.keywords;
             has_key && keyword && keyword->word; keyword++)
            offer_pair(line, setting->name, "=", keyword->word);
    }
}

static void offer_for(const struct line *line, struct span placeholder)
{
    if (span_equal(placeholder, SPAN("SITE")))
        offer_from_server(line, "sites", "name");
    else if (span_equal(placeholder, SPAN("NODE")))
        offer_from_server(line, "nodes", "name");
    else if (span_equal(placeholder, SPAN("ID")))
        offer_from_server(line, "jobs", "id");
    else if (span_skip(&placeholder, SPAN("KEY")))
        offer_settings(line, placeholder.length > 0);
    else if (span_equal(placeholder, SPAN("FILE")))
        puts(":files");
    else if (span_equal(placeholder, SPAN("FOLDER")))
        puts(":folders");
}

/* Reading a synopsis. */

static struct span next_word(const char **text)
{
    static const char punctuation[] = " \n[]()|.";
    *text += strspn(*text, punctuation);
    size_t length = **text == '\'' ? strcspn(*text + 1, "'") + 2 : strcspn(*text, punctuation);
    *text += length;
    return (struct span){*text - length, length};
}

static const struct option *find_option(struct span word)
{
    bool is_option = span_skip(&word, SPAN("--"));
    for (const struct option *option = known_options; is_option && option->name; option++) {
        if (span_equal(word, span_of(option->name)))
            return option;
    }
    return NULL;
}

static struct span operand_placeholder(const struct command *command, size_t index)
{
    const char *text = command->synopsis;
    for (struct span word; index < command->most && (word = next_word(&text)).length > 0;) {
        const struct option *option = find_option(word);
        if (option && option->has_arg)
            next_word(&text);
        else if (!option && (index-- == 0 || text[strspn(text, "]")] == '.'))
            return word;
    }
    return SPAN("");
}

/* Reading the words so far. Returns false after an unknown command. */

static bool take_word(struct line *line, const char *word)
{
    if (line->open_option) {
        json_put(&line->invocation.options, line->open_option->name, json_pack("[s]", word));
        line->open_option = NULL;
    } else if (word[0] == '-') {
        struct span value = span_of(word);
        const struct option *option = find_option(span_cut(&value, '='));
        if (option && option->has_arg && value.data)
            json_put(&line->invocation.options, option->name, json_pack("[s]", value.data));
        else if (option && option->has_arg)
            line->open_option = option;
    } else if (line->invocation.command) {
        line->operand_count++;
    } else {
        for (size_t i = 0; i < command_count; i++) {
            if (strcmp(commands[i].name, word) == 0)
                line->invocation.command = &commands[i];
        }
        return line->invocation.command != NULL;
    }
    return true;
}

void complete(struct string_list words)
{
    static struct line line;
    line.invocation.options = json_object();
    line.typed = span_of(words.count > 0 ? words.items[--words.count] : "");
    for (size_t i = 0; i < words.count; i++) {
        if (!take_word(&line, words.items[i]))
            return;
    }
    const struct command *command = line.invocation.command;
    if (line.open_option) {
        const char *mention = option_mention(command, line.open_option->name);
        if (mention)
            offer_for(&line, next_word(&mention));
    } else if (line.typed.data[0] == '-') {
        offer_options(&line);
    } else if (command) {
        offer_for(&line, operand_placeholder(command, line.operand_count));
    } else {
        for (size_t i = 0; i < command_count; i++)
            offer(&line, span_of(commands[i].name), commands[i].summary);
    }
}
