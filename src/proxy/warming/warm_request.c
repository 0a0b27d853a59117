#include "proxy/warming/warm_request.h"

#include <stdlib.h>

#include "base/mutex.h"
#include "proxy/exchange/private.h"

/* So that a large body does not keep the worker from its clients. */
#define VIEWS_PER_TURN 16

#define CHUNK_SIZE (64 * KIB)

struct warm_client {
    struct loop *loop;
    struct proxy *proxy;
    size_t next_worker;
    LIST_HEAD(, warm_request) requests;
};

struct warm_request {
    struct warm_request_params params; /* constant; its `head` is the copy below */

    /* The main thread's. */
    LIST_ENTRY(warm_request) link;
    struct task deliver;
    struct task report_task;

    /* Part of the body. It is the main thread's while `delivering`, and otherwise the worker's. */
    struct buffer chunk;
    atomic_bool delivering;

    /* Keeps the main thread from posting `run` once the worker has finished. */
    pthread_mutex_t lock;
    atomic_bool cancelled;
    bool finished;

    /* The worker's, until it has finished. */
    struct proxy_worker *worker;
    struct task run;
    struct buffer head;
    struct warm_result result;
    bool has_exchange;
    bool has_whole_body;
    struct exchange exchange;
};

/* On the worker. */

/* Returns NULL, or what is wrong. */
static const char *begin(struct warm_request *warm)
{
    struct exchange *exchange = &warm->exchange;
    exchange_init(exchange, warm->worker, &warm->run);
    struct request *request = exchange_request(exchange);
    context_set_warming(&exchange->ctx, warm->params.tenant_seed);
    warm->has_exchange = true;
    const struct local_response *error = request_parse(request, warm->head.data, warm->head.length);
    request->secure = warm->params.secure;
    request->client = SPAN("127.0.0.1");
    if (error) {
        exchange_fail(exchange, error);
        return error->message;
    }
    exchange_start(exchange);
    return exchange->ctx.route->site ? NULL : "The host no longer belongs to the site.";
}

static void finish(struct warm_request *warm, const char *problem)
{
    struct exchange *exchange = &warm->exchange;
    struct warm_result *result = &warm->result;
    result->problem = problem;
    if (warm->has_exchange && !problem) {
        result->status = exchange->reply.status;
        result->cache = exchange->status;
    }
    if (result->status != 0 && exchange->reply.object) {
        struct fields fields = object_fields(exchange->reply.object);
        buffer_append(&result->location, fields_get(&fields, FIELD_LOCATION));
    }
    if (warm->has_exchange)
        exchange_end(exchange, !problem);
    warm->has_exchange = false;
    mutex_lock(&warm->lock);
    warm->finished = true;
    mutex_unlock(&warm->lock);
    task_cancel(&warm->run);
    task_post(&warm->report_task);
}

static bool keeps_body(const struct warm_request *warm)
{
    return warm->params.take && warm->exchange.reply.status < 300;
}

/* Returns how much of the view there was room for. */
static size_t fill_chunk(struct buffer *chunk, const struct view *view)
{
    size_t before = chunk->length;
    for (size_t i = 0; i < view->count; i++) {
        size_t count = MIN(view->pieces[i].iov_len, CHUNK_SIZE - chunk->length);
        buffer_append(chunk, (struct span){view->pieces[i].iov_base, count});
    }
    return chunk->length - before;
}

/* Returns NULL, or what is wrong. */
static const char *consume(struct warm_request *warm, const struct view *view,
                           enum body_state state)
{
    struct reply *reply = &warm->exchange.reply;
    if (state == BODY_CUT)
        return "The body was cut short.";
    size_t count = keeps_body(warm) ? fill_chunk(&warm->chunk, view) : view->length;
    reply_consume(reply, count);
    warm->has_whole_body = state == BODY_WHOLE && count == view->length;
    if (warm->chunk.failed)
        return OUT_OF_MEMORY->message;
    const struct cache_policy *policy = warm->exchange.ctx.route->policy;
    uint64_t storable = warm->exchange.slices.reader ? UINT64_MAX : policy->max_object_size;
    uint64_t limit = warm->params.take ? warm->params.body_limit : storable;
    return reply->sent > limit ? "The body is too large." : NULL;
}

static void read_body(struct warm_request *warm)
{
    for (int i = 0; i < VIEWS_PER_TURN; i++) {
        struct view view;
        enum body_state state = exchange_peek(&warm->exchange, &view);
        const char *problem = consume(warm, &view, state);
        if (problem || (warm->has_whole_body && warm->chunk.length == 0)) {
            finish(warm, problem);
            return;
        }
        if (warm->has_whole_body || warm->chunk.length == CHUNK_SIZE) {
            warm->delivering = true;
            task_post(&warm->deliver);
            return;
        }
        if (view.length == 0)
            return;
    }
    task_post(&warm->run);
}

static void run(struct task *task)
{
    struct warm_request *warm = CONTAINER_OF(task, struct warm_request, run);
    ASSERT(!warm->finished);
    const char *problem = warm->cancelled ? "Abandoned." : warm->has_exchange ? NULL : begin(warm);
    if (!problem && warm->delivering)
        return;
    if (problem || warm->has_whole_body) {
        finish(warm, problem);
        return;
    }
    struct exchange *exchange = &warm->exchange;
    if (!exchange_advance(exchange, NULL))
        return;
    bool is_being_stored =
        exchange->status.stored || exchange->status.collapsed || exchange->slices.reader;
    if (exchange->reply.has_body && (keeps_body(warm) || is_being_stored))
        read_body(warm);
    else
        finish(warm, NULL);
}

/* On the main thread. */

static void free_request(struct warm_request *warm)
{
    LIST_REMOVE(warm, link);
    buffer_free(&warm->head);
    buffer_free(&warm->result.location);
    buffer_free(&warm->chunk);
    task_cancel(&warm->deliver);
    free(warm);
}

static void deliver(struct task *task)
{
    struct warm_request *warm = CONTAINER_OF(task, struct warm_request, deliver);
    if (!warm->cancelled)
        warm->params.take(warm->params.context, buffer_span(&warm->chunk));
}

static void on_finished(struct task *task)
{
    struct warm_request *warm = CONTAINER_OF(task, struct warm_request, report_task);
    if (!warm->cancelled)
        warm->params.report(warm->params.context, &warm->result);
    free_request(warm);
}

struct warm_request *warm_request_start(struct warm_client *client,
                                        const struct warm_request_params *params)
{
    struct warm_request *warm = calloc(1, sizeof *warm);
    if (!warm)
        return NULL;
    LIST_INSERT_HEAD(&client->requests, warm, link);
    buffer_append(&warm->head, params->head);
    if (warm->head.failed) {
        free_request(warm);
        return NULL;
    }
    warm->params = *params;
    warm->params.head = buffer_span(&warm->head);
    warm->worker = client->proxy->workers[client->next_worker++ % client->proxy->worker_count];
    pthread_mutex_init(&warm->lock, NULL);
    task_init(&warm->deliver, client->loop, deliver);
    task_init(&warm->report_task, client->loop, on_finished);
    task_init(&warm->run, warm->worker->loop, run);
    task_post(&warm->run);
    return warm;
}

void warm_request_cancel(struct warm_request *warm)
{
    ASSERT_ON_LOOP(warm->deliver.loop);
    mutex_lock(&warm->lock);
    warm->cancelled = true;
    if (!warm->finished)
        task_post(&warm->run);
    mutex_unlock(&warm->lock);
}

void warm_request_resume(struct warm_request *warm)
{
    ASSERT_ON_LOOP(warm->deliver.loop);
    ASSERT(warm->delivering);
    buffer_clear(&warm->chunk);
    mutex_lock(&warm->lock);
    warm->delivering = false;
    task_post(&warm->run);
    mutex_unlock(&warm->lock);
}

struct warm_client *warm_client_create(struct loop *loop, struct proxy *proxy)
{
    struct warm_client *client = malloc(sizeof *client);
    if (client)
        *client = (struct warm_client){.loop = loop, .proxy = proxy};
    return client;
}

void warm_client_destroy(struct warm_client *client)
{
    if (!client)
        return;
    for (struct warm_request *warm = LIST_FIRST(&client->requests), *next; warm; warm = next) {
        next = LIST_NEXT(warm, link);
        if (warm->has_exchange)
            exchange_end(&warm->exchange, false);
        task_cancel(&warm->run);
        task_cancel(&warm->report_task);
        free_request(warm);
    }
    free(client);
}
