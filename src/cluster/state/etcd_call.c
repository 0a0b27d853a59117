#include "cluster/state/etcd_call.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdlib.h>

#include "base/assert.h"
#include "cluster/peers/dns_refresh.h"
#include "cluster/state/cluster_state.h"
#include "cluster/state/etcd_errors.h"

#define ANSWER_LIMIT (64 * MIB)

static const struct etcd_settings *settings_of(const struct etcd *etcd)
{
    return &cluster_config(etcd->cluster)->cluster.etcd;
}

bool etcd_init(struct etcd *etcd, struct cluster *cluster)
{
    *etcd = (struct etcd){.cluster = cluster};
    const struct string_list *endpoints = &settings_of(etcd)->endpoints;
    etcd->names = calloc(endpoints->count, sizeof(struct pool *));
    etcd->endpoint_count = etcd->names ? endpoints->count : 0;
    for (size_t i = 0; i < etcd->endpoint_count; i++) {
        if (!dns_refresh_start(&etcd->names[i], cluster, "etcd", endpoints->items[i]))
            return false;
    }
    return etcd->names != NULL;
}

void etcd_free(struct etcd *etcd)
{
    for (size_t i = 0; i < etcd->endpoint_count; i++)
        dns_refresh_stop(etcd->names[i]);
    free(etcd->names);
}

/* Encoding. */

json_t *etcd_encode(struct span bytes)
{
    unsigned char *text = bytes.length <= ANSWER_LIMIT ? malloc(bytes.length / 3 * 4 + 5) : NULL;
    if (!text)
        return NULL;
    EVP_EncodeBlock(text, (const unsigned char *)bytes.data, (int)bytes.length);
    json_t *string = json_string((const char *)text);
    free(text);
    return string;
}

bool etcd_decode(json_t *text, struct buffer *out)
{
    size_t length = json_string_length(text);
    const char *base64 = json_string_value(text);
    if (length == 0 || length % 4 != 0 || !buffer_reserve(out, length))
        return length == 0;
    int decoded = EVP_DecodeBlock((unsigned char *)out->data + out->length,
                                  (const unsigned char *)base64, (int)length);
    /* OpenSSL counts the padding as bytes. */
    if (decoded >= 3)
        out->length += (size_t)decoded - (base64[length - 1] == '=') - (base64[length - 2] == '=');
    return decoded >= 3;
}

json_t *etcd_number(int64_t number)
{
    return json_sprintf("%" PRId64, number);
}

int64_t etcd_read_number(json_t *object, const char *name)
{
    uint64_t number;
    bool valid = span_to_number(span_of(json_text_in(object, name)), &number) && number < INT64_MAX;
    return valid ? (int64_t)number : 0;
}

struct span etcd_prefix(const struct etcd *etcd)
{
    struct span prefix = span_of(settings_of(etcd)->prefix ? settings_of(etcd)->prefix : "");
    while (prefix.length > 0 && prefix.data[prefix.length - 1] == '/')
        prefix.length--;
    return prefix;
}

json_t *etcd_key(const struct etcd *etcd, const char *format, ...)
{
    struct buffer key = {0};
    buffer_append(&key, etcd_prefix(etcd));
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&key, format, arguments);
    va_end(arguments);
    json_t *encoded = key.failed ? NULL : etcd_encode(buffer_span(&key));
    buffer_free(&key);
    return encoded;
}

/* Calling. */

static struct http_call make_params(const struct etcd *etcd, size_t endpoint, const char *path,
                                    struct span body)
{
    /* This makes a member that is cut off from the rest fail at once, and end its watches. */
    static const struct http_field fields[] = {{"Grpc-Metadata-Hasleader", "true"}, {NULL, NULL}};
    const struct etcd_settings *settings = settings_of(etcd);
    return (struct http_call){
        .address = settings->endpoints.items[endpoint],
        .method = "POST",
        .target = path,
        .fields = fields,
        .body = body,
        .ca = settings->ca,
        .certificate = settings->cert,
        .key = settings->key,
        .answer_limit = ANSWER_LIMIT,
        .names = etcd->names[endpoint],
    };
}

struct http_async_call *etcd_stream_start(struct etcd *etcd, const char *path, struct span body,
                                          http_callback *progress, http_callback *done,
                                          void *context)
{
    struct http_call params = make_params(etcd, etcd->endpoint, path, body);
    return http_call_start(etcd->cluster->client, &params, progress, done, context);
}

void etcd_call_cancel(struct etcd_call *call)
{
    http_call_cancel(call->http);
    task_cancel(&call->failure);
    buffer_free(&call->body);
    buffer_free(&call->error);
    *call = (struct etcd_call){0};
}

static void finish(struct etcd_call *call, const struct etcd_reply *reply)
{
    etcd_done *done = call->done;
    etcd_call_cancel(call);
    done(call, reply);
}

static void fail_for_memory(struct task *task)
{
    finish(CONTAINER_OF(task, struct etcd_call, failure),
           &(struct etcd_reply){.error = "out of memory"});
}

static void send_call(struct etcd_call *call);

/* The gateway answers 408 or 499 if it gave up on a call that etcd was working on. */
static bool is_undecided(const struct http_answer *answer)
{
    return !answer->unsent &&
           (answer->status / 100 != 4 || answer->status == 408 || answer->status == 499);
}

static void fail(struct etcd_call *call, const struct http_answer *answer, json_t *json)
{
    struct etcd *etcd = call->etcd;
    if (!call->answered) {
        call->answered = answer->status != 0;
        buffer_clear(&call->error);
        buffer_printf(&call->error, "%s: ", settings_of(etcd)->endpoints.items[call->endpoint]);
        etcd_describe_failure(answer, json, &call->error);
    }
    etcd->endpoint = call->endpoint = (call->endpoint + 1) % etcd->endpoint_count;
    if (++call->attempts < etcd->endpoint_count && (call->is_repeatable || answer->unsent)) {
        send_call(call);
        return;
    }
    struct buffer error = call->error;
    call->error = (struct buffer){0};
    finish(call, &(struct etcd_reply){NULL, buffer_string(&error) ? error.data : "out of memory",
                                      is_undecided(answer), call->answered});
    buffer_free(&error);
}

static void on_answer(void *context, struct http_answer *answer)
{
    struct etcd_call *call = context;
    call->http = NULL;
    json_t *json = json_loadb(buffer_span(&answer->body).data, answer->body.length,
                              JSON_DISABLE_EOF_CHECK, NULL);
    /* The gateway wraps the answer to a streaming method in "result". */
    json_t *result = json_object_get(json, "result") ? json_object_get(json, "result") : json;
    if (answer->status == 200 && json_object_get(result, "header"))
        finish(call, &(struct etcd_reply){.json = result});
    else
        fail(call, answer, json);
    json_decref(json);
}

static void send_call(struct etcd_call *call)
{
    struct cluster *cluster = call->etcd->cluster;
    struct http_call params =
        make_params(call->etcd, call->endpoint, call->path, buffer_span(&call->body));
    params.is_repeatable = call->is_repeatable;
    params.timeout = call->is_repeatable ? cluster_config(cluster)->cluster.node_timeout
                                         : state_write_timeout(cluster);
    if (!call->body.failed)
        call->http = http_call_start(cluster->client, &params, NULL, on_answer, call);
    if (!call->http)
        task_post(&call->failure);
}

void etcd_call_start(struct etcd_call *call, struct etcd *etcd, const char *path, json_t *request,
                     bool is_repeatable, etcd_done *done)
{
    ASSERT(!call->etcd);
    *call = (struct etcd_call){etcd, path, is_repeatable, done, .endpoint = etcd->endpoint};
    task_init(&call->failure, etcd->cluster->loop, fail_for_memory);
    json_append(&call->body, request, JSON_COMPACT);
    json_decref(request);
    send_call(call);
}
