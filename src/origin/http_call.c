#include "origin/http_call.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "origin/lane.h"
#include "origin/options.h"

#define CONNECT_TIMEOUT (10 * SECOND)

_Static_assert(sizeof((struct http_answer *)0)->error >= CURL_ERROR_SIZE, "libcurl writes there");

#define RECEIVE_BUFFER (256 * KIB)

/* What a handle borrows while it runs. */
struct attempt {
    struct http_answer *answer;
    size_t answer_limit;
    struct curl_slist *fields;
    http_callback *progress;
    void *context;
};

static size_t collect(char *data, size_t size UNUSED, size_t count, void *context)
{
    struct attempt *attempt = context;
    struct buffer *body = &attempt->answer->body;
    if (count > attempt->answer_limit - body->length)
        return 0;
    buffer_append(body, (struct span){data, count});
    if (attempt->progress && !body->failed)
        attempt->progress(attempt->context, attempt->answer);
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

static bool add_field(struct attempt *attempt, const char *name, const char *start,
                      const char *rest)
{
    struct buffer line = {0};
    buffer_printf(&line, "%s: %s%s", name, start, rest);
    struct curl_slist *fields =
        buffer_string(&line) ? curl_slist_append(attempt->fields, line.data) : NULL;
    buffer_free(&line);
    attempt->fields = fields ? fields : attempt->fields;
    return fields != NULL;
}

static bool set_fields(CURL *handle, const struct http_call *call, struct attempt *attempt)
{
    for (const struct http_field *field = call->fields; field && field->name; field++) {
        if (!add_field(attempt, field->name, "", field->value))
            return false;
    }
    const char *type = call->type ? call->type : "application/json";
    /* An empty field stops libcurl from adding its own. */
    return (!call->token || add_field(attempt, "Authorization", "Bearer ", call->token)) &&
           (!call->body.data || add_field(attempt, "Content-Type", "", type)) &&
           add_field(attempt, "Expect", "", "") &&
           curl_easy_setopt(handle, CURLOPT_HTTPHEADER, attempt->fields) == CURLE_OK;
}

static bool prepare(CURL *handle, const struct http_call *call, struct attempt *attempt)
{
    attempt->answer_limit = call->answer_limit;
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)CONNECT_TIMEOUT);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, (long)call->timeout);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)RECEIVE_BUFFER);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, attempt->answer->error);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, attempt);
    if (call->body.data) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->body.length);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, call->body.data);
    }
    return set_destination(handle, call) && set_fields(handle, call, attempt) &&
           options_set_trust(handle, call->ca) &&
           curl_easy_setopt(handle, CURLOPT_SSLCERT, call->certificate) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_SSLKEY, call->key) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, call->method) == CURLE_OK;
}

static void note_how_far(CURL *handle, CURLcode result, struct http_answer *answer)
{
    long error = 0;
    long sent = 0;
    curl_easy_getinfo(handle, CURLINFO_OS_ERRNO, &error);
    curl_easy_getinfo(handle, CURLINFO_REQUEST_SIZE, &sent);
    answer->refused = result == CURLE_COULDNT_CONNECT && (error == ECONNREFUSED || error == ENOENT);
    answer->unsent = result != CURLE_OK && sent == 0;
    /* libcurl's own words hold the time taken, and so would differ every time. */
    if (answer->refused)
        snprintf(answer->error, sizeof answer->error, "%s", strerror((int)error));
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
    note_how_far(handle, result, answer);
    return result == CURLE_OK;
}

bool http_call_perform(const struct http_call *call, struct http_answer *answer)
{
    /* libcurl would send it, and so begin a field of the token's choosing. */
    if (call->token && strpbrk(call->token, "\r\n")) {
        snprintf(answer->error, sizeof answer->error, "the token has a line break");
        return false;
    }
    struct attempt attempt = {.answer = answer};
    CURL *handle = curl_easy_init();
    bool ready = handle && prepare(handle, call, &attempt);
    bool answered =
        conclude(handle, ready ? curl_easy_perform(handle) : CURLE_OUT_OF_MEMORY, answer);
    curl_easy_cleanup(handle);
    curl_slist_free_all(attempt.fields);
    return answered;
}

struct http_flight {
    struct lane_member member;
    struct attempt attempt;
    struct http_answer answer;
    http_callback *done;
};

void http_flight_cancel(struct http_flight *flight)
{
    if (!flight)
        return;
    lane_leave(&flight->member);
    curl_easy_cleanup(flight->member.handle);
    curl_slist_free_all(flight->attempt.fields);
    buffer_free(&flight->answer.body);
    free(flight);
}

static void land(struct lane_member *member, CURLcode result)
{
    struct http_flight *flight = CONTAINER_OF(member, struct http_flight, member);
    conclude(member->handle, result, &flight->answer);
    lane_leave(member);
    flight->done(flight->attempt.context, &flight->answer);
    http_flight_cancel(flight);
}

struct http_flight *http_call_start(struct origin_client *client, const struct http_call *call,
                                    http_callback *progress, http_callback *done, void *context)
{
    struct http_flight *flight = malloc(sizeof *flight);
    if (!flight)
        return NULL;
    CURL *handle = curl_easy_init();
    *flight = (struct http_flight){
        .member = {.handle = handle, .done = land},
        .attempt = {.answer = &flight->answer, .progress = progress, .context = context},
        .answer = {.handle = handle},
        .done = done,
    };
    if (handle && prepare(handle, call, &flight->attempt) &&
        lane_join(client, hash_span(span_of(call->address)), &flight->member))
        return flight;
    http_flight_cancel(flight);
    return NULL;
}

struct span http_answer_field(const struct http_answer *answer, const char *name)
{
    struct curl_header *field;
    if (curl_easy_header(answer->handle, name, 0, CURLH_HEADER, -1, &field) != CURLHE_OK)
        return SPAN("");
    return span_of(field->value);
}
