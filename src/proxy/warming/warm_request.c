#include "proxy/warming/warm_request.h"

#include <stdlib.h>

#include "base/mutex.h"
#include "proxy/exchange/exchange.h"

/* So that a large body does not keep the worker from its clients. */
#define VIEWS_PER_TURN 16

#define PIECE_SIZE (64 * KIB)

struct warm_client {
    struct loop *loop;
    struct proxy_worker **workers;
    size_t worker_count;
    size_t turn;
    LIST_HEAD(, warm_request) requests;
};

struct warm_request {
    /* The main thread's. */
    LIST_ENTRY(warm_request) link;
    void (*report)(void *context, const struct warm_result *result);
    void (*take)(void *context, struct span piece);
    void *context;
    struct task deliver;
    struct task conclude;

    /* The main thread's while it is lent, and otherwise the worker's. */
    struct buffer piece;
    atomic_bool lent;

    /* Keeps the main thread from posting `run` once the worker has let go. */
    pthread_mutex_t lock;
    atomic_bool abandoned;
    bool finished;

    /* The worker's, until it has finished. */
    struct proxy_worker *worker;
    struct task run;
    uint64_t tenant_seed;
    struct buffer head;
    bool secure;
    size_t body_limit;
    struct warm_result result;
    bool exchanging;
    bool has_whole_body;
    struct exchange exchange;
};

/* On the worker. */

static bool is_for_its_site(const struct warm_request *warm)
{
    const struct request_context *ctx = &warm->exchange.ctx;
    const struct site *site =
        config_site_for_host_any_case(context_config(ctx), ctx->request.authority.host);
    return site && ctx->generation_ref->generation->tenants[site->index]->seed == warm->tenant_seed;
}

/* Returns NULL, or what is wrong. */
static const char *begin(struct warm_request *warm)
{
    struct exchange *exchange = &warm->exchange;
    struct request *request = &exchange->ctx.request;
    exchange_init(exchange, warm->worker, &warm->run);
    warm->exchanging = true;
    const struct local_response *error = request_parse(request, warm->head.data, warm->head.length);
    request->secure = warm->secure;
    request->client = SPAN("127.0.0.1");
    if (!error && !is_for_its_site(warm))
        error = LOCAL_RESPONSE(421, "unknown-host", "The host no longer belongs to the site.");
    if (error)
        exchange_fail(exchange, error);
    else
        exchange_start(exchange);
    return error ? error->message : NULL;
}

static void finish(struct warm_request *warm, const char *problem)
{
    struct exchange *exchange = &warm->exchange;
    struct warm_result *result = &warm->result;
    result->problem = problem;
    if (warm->exchanging && !problem) {
        result->status = exchange->reply.status;
        result->cache = exchange->status;
    }
    if (result->status != 0 && exchange->reply.object) {
        struct fields fields = object_fields(exchange->reply.object);
        buffer_append(&result->location, fields_get(&fields, FIELD_LOCATION));
    }
    if (warm->exchanging)
        exchange_end(exchange, !problem);
    warm->exchanging = false;
    mutex_lock(&warm->lock);
    warm->finished = true;
    mutex_unlock(&warm->lock);
    task_cancel(&warm->run);
    task_post(&warm->conclude);
}

static bool keeps_body(const struct warm_request *warm)
{
    return warm->take && warm->exchange.reply.status < 300;
}

/* Returns how much of the view there was room for. */
static size_t fill_piece(struct buffer *piece, const struct view *view)
{
    size_t before = piece->length;
    for (size_t i = 0; i < view->count; i++) {
        size_t count = MIN(view->pieces[i].iov_len, PIECE_SIZE - piece->length);
        buffer_append(piece, (struct span){view->pieces[i].iov_base, count});
    }
    return piece->length - before;
}

/* Returns NULL, or what is wrong. */
static const char *consume(struct warm_request *warm, const struct view *view,
                           enum body_state state)
{
    struct reply *reply = &warm->exchange.reply;
    if (state == BODY_CUT)
        return "The body was cut short.";
    size_t count = keeps_body(warm) ? fill_piece(&warm->piece, view) : view->length;
    reply_consume(reply, count);
    warm->has_whole_body = state == BODY_WHOLE && count == view->length;
    if (warm->piece.failed)
        return OUT_OF_MEMORY->message;
    const struct cache_policy *policy = warm->exchange.ctx.route->policy;
    uint64_t storable = warm->exchange.slicing.slice_reader ? UINT64_MAX : policy->max_object_size;
    uint64_t limit = warm->take ? warm->body_limit : storable;
    return reply->sent > limit ? "The body is too large." : NULL;
}

static void read_body(struct warm_request *warm)
{
    for (int i = 0; i < VIEWS_PER_TURN; i++) {
        struct view view;
        enum body_state state = exchange_peek(&warm->exchange, &view);
        const char *problem = consume(warm, &view, state);
        if (problem || (warm->has_whole_body && warm->piece.length == 0)) {
            finish(warm, problem);
            return;
        }
        if (warm->has_whole_body || warm->piece.length == PIECE_SIZE) {
            warm->lent = true;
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
    const char *problem = warm->abandoned ? "Abandoned." : warm->exchanging ? NULL : begin(warm);
    if (!problem && warm->lent)
        return;
    if (problem || warm->has_whole_body) {
        finish(warm, problem);
        return;
    }
    struct exchange *exchange = &warm->exchange;
    if (!exchange_advance(exchange, NULL))
        return;
    bool is_being_stored =
        exchange->status.stored || exchange->status.collapsed || exchange->slicing.slice_reader;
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
    buffer_free(&warm->piece);
    task_cancel(&warm->deliver);
    free(warm);
}

static void deliver(struct task *task)
{
    struct warm_request *warm = CONTAINER_OF(task, struct warm_request, deliver);
    if (!warm->abandoned)
        warm->take(warm->context, buffer_span(&warm->piece));
}

static void conclude(struct task *task)
{
    struct warm_request *warm = CONTAINER_OF(task, struct warm_request, conclude);
    if (!warm->abandoned)
        warm->report(warm->context, &warm->result);
    free_request(warm);
}

struct warm_request *warm_request_start(struct warm_client *warm_client,
                                        const struct warm_request_params *params)
{
    struct warm_request *warm = calloc(1, sizeof *warm);
    if (!warm)
        return NULL;
    LIST_INSERT_HEAD(&warm_client->requests, warm, link);
    warm->tenant_seed = params->tenant_seed;
    buffer_append(&warm->head, params->head);
    if (warm->head.failed) {
        free_request(warm);
        return NULL;
    }
    warm->report = params->report;
    warm->take = params->take;
    warm->context = params->context;
    warm->secure = params->secure;
    warm->body_limit = params->body_limit;
    warm->worker = warm_client->workers[warm_client->turn++ % warm_client->worker_count];
    pthread_mutex_init(&warm->lock, NULL);
    task_init(&warm->deliver, warm_client->loop, deliver);
    task_init(&warm->conclude, warm_client->loop, conclude);
    task_init(&warm->run, warm->worker->loop, run);
    task_post(&warm->run);
    return warm;
}

void warm_request_cancel(struct warm_request *warm)
{
    mutex_lock(&warm->lock);
    warm->abandoned = true;
    if (!warm->finished)
        task_post(&warm->run);
    mutex_unlock(&warm->lock);
}

void warm_request_resume(struct warm_request *warm)
{
    buffer_clear(&warm->piece);
    mutex_lock(&warm->lock);
    warm->lent = false;
    task_post(&warm->run);
    mutex_unlock(&warm->lock);
}

struct warm_client *warm_client_create(struct loop *loop)
{
    struct warm_client *warm_client = calloc(1, sizeof *warm_client);
    if (warm_client)
        warm_client->loop = loop;
    return warm_client;
}

bool warm_client_add_worker(struct warm_client *warm_client, struct proxy_worker *worker)
{
    struct proxy_worker **workers = reallocarray(
        warm_client->workers, warm_client->worker_count + 1, sizeof(struct proxy_worker *));
    if (!workers)
        return false;
    warm_client->workers = workers;
    workers[warm_client->worker_count++] = worker;
    return true;
}

void warm_client_destroy(struct warm_client *warm_client)
{
    if (!warm_client)
        return;
    for (struct warm_request *warm = LIST_FIRST(&warm_client->requests), *next; warm; warm = next) {
        next = LIST_NEXT(warm, link);
        if (warm->exchanging)
            exchange_end(&warm->exchange, false);
        task_cancel(&warm->run);
        task_cancel(&warm->conclude);
        free_request(warm);
    }
    free(warm_client->workers);
    free(warm_client);
}
