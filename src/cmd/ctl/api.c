#include "cmd/ctl/api.h"

#include <stdio.h>
#include <stdlib.h>

#include "admin/discovery_file.h"
#include "base/duration.h"
#include "http/uri.h"
#include "origin/client/http_call.h"
#include "site/config.h"

#define CALL_TIMEOUT (2 * MINUTE)
#define ANSWER_LIMIT (1024 * MIB)

/* All visible ASCII that is not unreserved (RFC 3986 section 2.3). */
#define URI_RESERVED "!\"#$%&'()*+,/:;<=>?@[\\]^`{|}"

/* Finding the server. */

struct server {
    const char *address;
    const char *token; /* or NULL */
};

struct search {
    const char *address; /* that a discovery file must have, or NULL */
    json_t *tokens;      /* by address */
};

static const char *setting(const struct invocation *invocation, const char *name,
                           const char *variable)
{
    const char *value = option(invocation, name) ? option(invocation, name) : getenv(variable);
    return value && value[0] ? value : NULL;
}

static bool is_same_address(const char *given, const char *listed)
{
    struct span text = span_of(given);
    struct span found = span_of(listed);
    bool is_secure = span_skip(&found, SPAN("https://"));
    if (span_skip_nocase(&text, is_secure ? SPAN("https://") : SPAN("http://")))
        text = span_cut(&text, '/');
    struct address a;
    struct address b;
    return !address_parse(text, &a) && !address_parse(found, &b) && address_equal(&a, &b);
}

/* A discovery file's token is sent only to that file's address. */
static void note_server(void *context, const char *address, const char *token)
{
    struct search *search = context;
    if (!search->address || is_same_address(search->address, address))
        json_put(&search->tokens, address, json_string(token));
}

static _Noreturn void refuse_to_choose(json_t *tokens)
{
    struct buffer list = {0};
    const char *address;
    json_t *token;
    json_object_foreach (tokens, address, token)
        buffer_printf(&list, "%s%s", list.length > 0 ? ", " : "", address);
    quit(EXIT_USAGE, "several servers run here; choose one with --admin: %.*s",
         SPAN_ARGS(buffer_span(&list)));
}

static const struct server *find_server(const struct invocation *invocation)
{
    static struct server server;
    static struct search search;
    if (server.address)
        return &server;
    server = (struct server){setting(invocation, "admin", "LARDER_ADMIN"),
                             setting(invocation, "token", "LARDER_TOKEN")};
    if (server.address && server.token)
        return &server;

    const char *folder = option(invocation, "dir");
    search = (struct search){server.address, json_object()};
    if (!folder)
        discovery_file_read_linked(note_server, &search);
    if (json_object_size(search.tokens) == 0)
        discovery_file_read(folder ? folder : DEFAULT_CACHE_DIR, note_server, &search);
    if (json_object_size(search.tokens) > 1)
        refuse_to_choose(search.tokens);
    void *found = json_object_iter(search.tokens);
    if (folder && !found)
        quit(EXIT_UNREACHABLE,
             "no running server%s has the folder %s, or its " DISCOVERY_FILE
             " is not yours to read",
             server.address ? " at that address" : "", folder);
    /* The address is used as the file spells it, since localhost may also name another user's
     * socket. */
    if (found || !server.address)
        server.address = found ? json_object_iter_key(found) : DEFAULT_ADMIN_LISTEN;
    if (!server.token)
        server.token = json_string_value(json_object_iter_value(found));
    return &server;
}

/* Calling it. */

static _Noreturn void report_refusal(const struct invocation *invocation,
                                     const struct server *server, const struct http_answer *answer)
{
    struct span text = buffer_span(&answer->body);
    json_t *problem = json_loadb(text.data, text.length, 0, NULL);
    const char *detail = json_string_value(json_object_get(problem, "detail"));
    if (!detail && answer->status == 413)
        quit(EXIT_REFUSED, "the request is too large for the admin API");
    if (!detail)
        quit(EXIT_REFUSED, "%s answered with status %d; is that Larder's admin address?",
             server->address, answer->status);
    print_as_json(invocation, problem);
    if (answer->status == 401 && !server->token)
        quit(EXIT_REFUSED,
             "no token was found for %s; give --token or LARDER_TOKEN, or run as the "
             "server's user",
             server->address);
    quit(EXIT_REFUSED, "%s", detail);
}

static struct buffer fetch(const struct invocation *invocation, const char *method,
                           const char *target, struct span body)
{
    const struct server *server = find_server(invocation);
    struct http_call call = {
        .address = server->address,
        .method = method,
        .target = target,
        .token = server->token,
        .ca = setting(invocation, "ca", "LARDER_CA"),
        .body = body,
        .timeout = CALL_TIMEOUT,
        .answer_limit = ANSWER_LIMIT,
    };
    struct http_answer answer = {0};
    if (!http_call_perform(&call, &answer))
        quit(EXIT_UNREACHABLE,
             "cannot reach larderd at %s: %s\n"
             "It has an admin port only if its file has an [admin] section.",
             server->address, answer.error);
    if (answer.status >= 300)
        report_refusal(invocation, server, &answer);
    return answer.body;
}

json_t *api_call(const struct invocation *invocation, const char *method, const char *route,
                 json_t *body)
{
    char storage[128];
    struct buffer target = BUFFER_IN(storage);
    char **operand = invocation->operands.items;
    for (struct span rest = span_of(route); rest.data;) {
        buffer_append(&target, span_cut(&rest, '%'));
        if (span_skip(&rest, SPAN("s")))
            percent_encode(&target, span_of(*operand++), URI_RESERVED);
    }
    struct buffer text = {0};
    if (method[0] == 'P')
        json_append(&text, body, JSON_COMPACT);
    json_decref(body);
    if (text.failed || !buffer_string(&target))
        quit(EXIT_REFUSED, "out of memory");

    struct buffer bytes =
        fetch(invocation, method, target.data, (struct span){text.data, text.length});
    json_t *answer = json_loadb(buffer_span(&bytes).data, bytes.length, JSON_ALLOW_NUL, NULL);
    buffer_free(&bytes);
    buffer_free(&text);
    buffer_free(&target);
    if (!json_is_object(answer))
        quit(EXIT_REFUSED, "%s did not answer in JSON; is that Larder's admin address?",
             find_server(invocation)->address);
    return answer;
}

json_t *api_get(const struct invocation *invocation, const char *route, const char *word)
{
    struct invocation about_word = {.operands = {(char **)&word, 1},
                                    .options = invocation->options};
    return api_call(&about_word, "GET", route, NULL);
}

void api_print(const struct invocation *invocation, const char *route)
{
    struct buffer bytes = fetch(invocation, "GET", route, SPAN_ABSENT);
    (void)fwrite(buffer_span(&bytes).data, 1, bytes.length, stdout);
    buffer_free(&bytes);
}

json_t *api_string(const char *word)
{
    json_t *string = json_string(word);
    if (!string)
        quit(EXIT_USAGE, "an argument is not UTF-8; percent-encode such bytes in a URL");
    return string;
}
