#include "origin/http_call.h"

#include <curl/curl.h>
#include <stdio.h>

#include "base/clock.h"

#define CONNECT_TIMEOUT (10 * SECOND)

_Static_assert(sizeof((struct http_answer *)0)->error >= CURL_ERROR_SIZE, "libcurl writes there");

/* What a handle borrows while it runs. */
struct attempt {
    const struct http_call *call;
    struct http_answer *answer;
    struct curl_slist *fields;
};

static size_t collect(char *data, size_t size UNUSED, size_t count, void *context)
{
    struct attempt *attempt = context;
    struct buffer *body = &attempt->answer->body;
    if (count > attempt->call->answer_limit - body->length)
        return 0;
    buffer_append(body, (struct span){data, count});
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

static bool add_field(struct attempt *attempt, const char *start, const char *rest)
{
    struct buffer line = {0};
    buffer_printf(&line, "%s%s", start, rest);
    struct curl_slist *fields =
        buffer_string(&line) ? curl_slist_append(attempt->fields, line.data) : NULL;
    buffer_free(&line);
    attempt->fields = fields ? fields : attempt->fields;
    return fields != NULL;
}

static bool prepare(CURL *handle, struct attempt *attempt)
{
    const struct http_call *call = attempt->call;
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)CONNECT_TIMEOUT);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, (long)call->timeout);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, attempt->answer->error);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, attempt);
    if (call->json.data) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->json.length);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, call->json.data);
    }
    return set_destination(handle, call) &&
           (!call->token || add_field(attempt, "Authorization: Bearer ", call->token)) &&
           (!call->json.data || add_field(attempt, "Content-Type: ", "application/json")) &&
           curl_easy_setopt(handle, CURLOPT_HTTPHEADER, attempt->fields) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, call->method) == CURLE_OK;
}

static bool conclude(CURL *handle, CURLcode result, struct http_answer *answer)
{
    long status = 0;
    if (result == CURLE_OK)
        curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &status);
    else if (result == CURLE_WRITE_ERROR)
        snprintf(answer->error, sizeof answer->error, "the answer is too large");
    else if (answer->error[0] == '\0')
        snprintf(answer->error, sizeof answer->error, "%s", curl_easy_strerror(result));
    answer->status = (int)status;
    return result == CURLE_OK;
}

bool http_call_perform(const struct http_call *call, struct http_answer *answer)
{
    /* libcurl would send it, and so begin a field of the token's choosing. */
    if (call->token && strpbrk(call->token, "\r\n")) {
        snprintf(answer->error, sizeof answer->error, "the token has a line break");
        return false;
    }
    struct attempt attempt = {call, answer, NULL};
    CURL *handle = curl_easy_init();
    bool ready = handle && prepare(handle, &attempt);
    bool answered =
        conclude(handle, ready ? curl_easy_perform(handle) : CURLE_OUT_OF_MEMORY, answer);
    curl_easy_cleanup(handle);
    curl_slist_free_all(attempt.fields);
    return answered;
}
