#include "origin/client/http_call.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "origin/client/curl_options.h"
#include "origin/client/private.h"

#define CONNECT_TIMEOUT (10 * SECOND)
#define IDLE_TIMEOUT MINUTE

_Static_assert(sizeof((struct http_answer *)0)->error >= CURL_ERROR_SIZE, "libcurl writes there");

#define RECEIVE_BUFFER (256 * KIB)

/* What a handle borrows while it runs. */
struct call_state {
    struct http_answer *answer;
    size_t answer_limit;
    struct curl_slist *fields;
    http_callback *progress;
    void *context;
};

static size_t collect(char *data, size_t size UNUSED, size_t count, void *context)
{
    struct call_state *state = context;
    struct buffer *body = &state->answer->body;
    if (count > state->answer_limit - body->length)
        return 0;
    buffer_append(body, (struct span){data, count});
    if (state->progress && !body->failed)
        state->progress(state->context, state->answer);
    return body->failed ? 0 : count;
}

static bool set_destination(CURL *handle, const struct http_call *call)
{
    struct span address = span_of(call->address);
    bool is_socket = span_skip_nocase(&address, SPAN("unix:"));
    struct buffer url = {0};
    if (is_socket || !strstr(call->address, "://"))
        buffer_append(&url, SPAN("http://"));
    buffer_append(&url, is_socket ? SPAN("localhost") : address);
    /* The target goes apart from the URL, where it would be normalised. */
    bool set = buffer_string(&url) && curl_easy_setopt(handle, CURLOPT_URL, url.data) == CURLE_OK &&
               curl_easy_setopt(handle, CURLOPT_REQUEST_TARGET, call->target) == CURLE_OK &&
               (!is_socket ||
                curl_easy_setopt(handle, CURLOPT_UNIX_SOCKET_PATH, address.data) == CURLE_OK);
    buffer_free(&url);
    /* A proxy from the environment would see the token. */
    return set && curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https") == CURLE_OK;
}

static bool add_field(struct call_state *state, const char *name, const char *start,
                      const char *rest)
{
    struct buffer line = {0};
    buffer_printf(&line, "%s: %s%s", name, start, rest);
    struct curl_slist *fields =
        buffer_string(&line) ? curl_slist_append(state->fields, line.data) : NULL;
    buffer_free(&line);
    state->fields = fields ? fields : state->fields;
    return fields != NULL;
}

static bool set_fields(CURL *handle, const struct http_call *call, struct call_state *state)
{
    for (const struct http_field *field = call->fields; field && field->name; field++) {
        if (!add_field(state, field->name, "", field->value))
            return false;
    }
    const char *type = call->type ? call->type : "application/json";
    /* An empty field stops libcurl from adding its own. */
    return (!call->token || add_field(state, "Authorization", "Bearer ", call->token)) &&
           (!call->body.data || add_field(state, "Content-Type", "", type)) &&
           add_field(state, "Expect", "", "") &&
           curl_easy_setopt(handle, CURLOPT_HTTPHEADER, state->fields) == CURLE_OK;
}

static bool prepare(CURL *handle, const struct http_call *call, struct call_state *state)
{
    state->answer_limit = call->answer_limit;
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)CONNECT_TIMEOUT);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, (long)call->timeout);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)RECEIVE_BUFFER);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, state->answer->error);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, state);
    if (call->body.data) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->body.length);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, call->body.data);
    }
    return set_destination(handle, call) && set_fields(handle, call, state) &&
           set_curl_trust(handle, call->ca) &&
           curl_easy_setopt(handle, CURLOPT_SSLCERT, call->certificate) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_SSLKEY, call->key) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, call->method) == CURLE_OK;
}

static bool finish_answer(CURL *handle, CURLcode result, const struct call_state *state)
{
    struct http_answer *answer = state->answer;
    long status = 0;
    long error = 0;
    curl_easy_getinfo(handle, CURLINFO_OS_ERRNO, &error);
    answer->refused = result == CURLE_COULDNT_CONNECT && (error == ECONNREFUSED || error == ENOENT);
    if (result == CURLE_OK)
        curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &status);
    else if (answer->refused) /* libcurl's message has the time taken, so it differs each time */
        snprintf(answer->error, sizeof answer->error, "%s", strerror((int)error));
    else if (result == CURLE_WRITE_ERROR)
        snprintf(answer->error, sizeof answer->error, "the answer is too large");
    else if (result == CURLE_GOT_NOTHING)
        snprintf(answer->error, sizeof answer->error, "the connection closed before the answer");
    else if (answer->error[0] == '\0')
        snprintf(answer->error, sizeof answer->error, "%s", curl_easy_strerror(result));
    answer->status = (int)status;
    return result == CURLE_OK;
}

bool http_call_perform(const struct http_call *call, struct http_answer *answer)
{
    /* libcurl would send the line break, and the token could then inject a header. */
    if (call->token && strpbrk(call->token, "\r\n")) {
        snprintf(answer->error, sizeof answer->error, "the token has a line break");
        return false;
    }
    struct call_state state = {.answer = answer};
    CURL *handle = curl_easy_init();
    bool ready = handle && prepare(handle, call, &state);
    bool answered =
        finish_answer(handle, ready ? curl_easy_perform(handle) : CURLE_OUT_OF_MEMORY, &state);
    curl_easy_cleanup(handle);
    curl_slist_free_all(state.fields);
    return answered;
}

struct http_async_call {
    struct origin_client *client;
    struct multi_member member;
    uint64_t affinity;
    struct call_state state;
    struct http_answer answer;
    http_callback *done;
    bool is_repeatable;

    /* For an address with a host name. */
    struct pool *names;
    struct buffer resolution; /* HOST:PORT: and then the addresses, as libcurl takes them */
    struct curl_slist resolutions;
    struct endpoint *endpoint;  /* one of those; NULL until there are any */
    const char *lookup_problem; /* if the last lookup failed */
    struct pool_waiter waiter;
    struct task resolve;
    struct timer deadline; /* while it waits for a lookup */
};

void http_call_cancel(struct http_async_call *async)
{
    if (!async)
        return;
    multi_leave(&async->member);
    curl_easy_cleanup(async->member.handle);
    curl_slist_free_all(async->state.fields);
    pool_stop_waiting(&async->waiter);
    task_cancel(&async->resolve);
    timer_destroy(&async->deadline);
    endpoint_release(async->endpoint);
    pool_release(async->names);
    buffer_free(&async->resolution);
    buffer_free(&async->answer.body);
    free(async);
}

static void on_done(struct multi_member *member, CURLcode result)
{
    struct http_async_call *async = CONTAINER_OF(member, struct http_async_call, member);
    if (!finish_answer(member->handle, result, &async->state) && async->endpoint)
        pool_resolve_again(async->names, async->endpoint);
    /* The server may be alive at an address that could not be looked up. */
    async->answer.refused &= !async->lookup_problem;
    async->answer.unsent = !member->sent;
    multi_leave(member);
    async->done(async->state.context, &async->answer);
    http_call_cancel(async);
}

static bool may_repeat(struct multi_member *member)
{
    struct http_async_call *async = CONTAINER_OF(member, struct http_async_call, member);
    long header_bytes = 0;
    curl_easy_getinfo(member->handle, CURLINFO_HEADER_SIZE, &header_bytes);
    return async->is_repeatable && header_bytes == 0;
}

/* DNS. */

static void fail_unresolved(struct http_async_call *async, const char *why)
{
    snprintf(async->answer.error, sizeof async->answer.error, "the name does not resolve: %s", why);
    on_done(&async->member, CURLE_COULDNT_RESOLVE_HOST);
}

static void on_deadline(struct timer *timer)
{
    fail_unresolved(CONTAINER_OF(timer, struct http_async_call, deadline), "the lookup timed out");
}

static void add_address(void *context, const char *url UNUSED, struct endpoint *endpoint,
                        const char *problem)
{
    struct http_async_call *async = context;
    async->lookup_problem = problem;
    if (!endpoint)
        return;
    char host[INET6_ADDRSTRLEN];
    address_format_host(&endpoint->address, host);
    buffer_printf(&async->resolution, strchr(host, ':') ? "%s[%s]" : "%s%s",
                  async->endpoint ? "," : "", host);
    /* A change of addresses changes the multi handle, so no connection to an old one is reused. */
    async->affinity += endpoint->address_hash;
    if (!async->endpoint)
        async->endpoint = endpoint_retain(endpoint);
}

static bool join_with_addresses(struct http_async_call *async)
{
    async->resolutions.data = (char *)buffer_string(&async->resolution);
    timer_stop(&async->deadline);
    return async->resolutions.data &&
           curl_easy_setopt(async->member.handle, CURLOPT_RESOLVE, &async->resolutions) ==
               CURLE_OK &&
           multi_join(async->client, async->affinity, &async->member);
}

static void resolve(struct task *task)
{
    struct http_async_call *async = CONTAINER_OF(task, struct http_async_call, resolve);
    pool_stop_waiting(&async->waiter);
    task_cancel(task); /* another lookup may have posted it meanwhile */
    if (pool_wait_for_dns(async->names, false, &async->waiter, task))
        return;
    pool_each(async->names, add_address, async);
    if (!async->endpoint)
        fail_unresolved(async, async->lookup_problem ? async->lookup_problem
                                                     : "no lookup could be started");
    else if (!join_with_addresses(async))
        on_done(&async->member, CURLE_OUT_OF_MEMORY);
}

/* The host and the port must be just as libcurl reads them, or it would not use the addresses. */
static bool begin_resolving(struct http_async_call *async, const struct http_call *call)
{
    CURLU *url = curl_url();
    char *host = NULL;
    char *port = NULL;
    bool parsed = url && curl_url_set(url, CURLUPART_URL, call->address, 0) == CURLUE_OK &&
                  curl_url_get(url, CURLUPART_HOST, &host, 0) == CURLUE_OK &&
                  curl_url_get(url, CURLUPART_PORT, &port, CURLU_DEFAULT_PORT) == CURLUE_OK;
    if (parsed) {
        buffer_printf(&async->resolution, "%s:%s:", host, port);
        async->names = pool_retain(call->names);
        timer_set(&async->deadline, call->timeout > 0 ? call->timeout : CONNECT_TIMEOUT);
        task_post(&async->resolve);
    }
    curl_free(host);
    curl_free(port);
    curl_url_cleanup(url);
    return parsed;
}

struct http_async_call *http_call_start(struct origin_client *client, const struct http_call *call,
                                        http_callback *progress, http_callback *done, void *context)
{
    struct http_async_call *async = malloc(sizeof *async);
    if (!async)
        return NULL;
    CURL *handle = curl_easy_init();
    *async = (struct http_async_call){
        .client = client,
        .member = {.handle = handle,
                   .idle_limit = IDLE_TIMEOUT,
                   .done = on_done,
                   .rewind = may_repeat},
        .affinity = hash_span(span_of(call->address)),
        .state = {.answer = &async->answer, .progress = progress, .context = context},
        .answer = {.handle = handle},
        .done = done,
        .is_repeatable = call->is_repeatable,
    };
    task_init(&async->resolve, origin_client_loop(client), resolve);
    timer_init(&async->deadline, origin_client_loop(client), on_deadline);
    if (handle && prepare(handle, call, &async->state) &&
        (call->names ? begin_resolving(async, call)
                     : multi_join(client, async->affinity, &async->member)))
        return async;
    http_call_cancel(async);
    return NULL;
}

struct span http_answer_field(const struct http_answer *answer, const char *name)
{
    struct curl_header *field;
    if (curl_easy_header(answer->handle, name, 0, CURLH_HEADER, -1, &field) != CURLHE_OK)
        return SPAN("");
    return span_of(field->value);
}
