#include "proxy/warming/visit.h"

#include <stdlib.h>

#include "proxy/exchange/exchange.h"

/* So that a large body does not keep the worker from its clients. */
#define VIEWS_PER_TURN 16

#define PIECE_SIZE (64 * KIB)

struct visitor {
    struct loop *loop;
    struct proxy_worker **workers;
    size_t worker_count;
    size_t turn;
    LIST_HEAD(, visit) visits;
};

struct visit {
    /* The main thread's. */
    LIST_ENTRY(visit) link;
    void (*report)(void *context, const struct visit_result *result);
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
    struct visit_result result;
    bool exchanging;
    bool has_whole_body;
    struct exchange exchange;
};

/* On the worker. */

static bool is_for_its_site(const struct visit *visit)
{
    const struct errand *errand = &visit->exchange.errand;
    const struct site *site =
        config_route_any_case(errand_config(errand), errand->request.authority.host);
    return site && errand->lease->generation->tenants[site->index]->seed == visit->tenant_seed;
}

/* Returns NULL, or what is wrong. */
static const char *begin(struct visit *visit)
{
    struct exchange *exchange = &visit->exchange;
    struct request *request = &exchange->errand.request;
    exchange_init(exchange, visit->worker, &visit->run);
    visit->exchanging = true;
    const struct fault *fault = request_parse(request, visit->head.data, visit->head.length);
    request->secure = visit->secure;
    request->client = SPAN("127.0.0.1");
    if (!fault && !is_for_its_site(visit))
        fault = FAULT(421, "unknown-host", "The host no longer belongs to the site.");
    if (fault)
        exchange_fail(exchange, fault);
    else
        exchange_start(exchange);
    return fault ? fault->message : NULL;
}

static void finish(struct visit *visit, const char *problem)
{
    struct exchange *exchange = &visit->exchange;
    struct visit_result *result = &visit->result;
    result->problem = problem;
    if (visit->exchanging && !problem) {
        result->status = exchange->reply.status;
        result->cache = exchange->status;
    }
    if (result->status != 0 && exchange->reply.object) {
        struct fields fields = object_fields(exchange->reply.object);
        buffer_append(&result->location, fields_get(&fields, FIELD_LOCATION));
    }
    if (visit->exchanging)
        exchange_end(exchange, !problem);
    visit->exchanging = false;
    pthread_mutex_lock(&visit->lock);
    visit->finished = true;
    pthread_mutex_unlock(&visit->lock);
    task_cancel(&visit->run);
    task_post(&visit->conclude);
}

static bool keeps_body(const struct visit *visit)
{
    return visit->take && visit->exchange.reply.status < 300;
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
static const char *consume(struct visit *visit, const struct view *view, enum body_state state)
{
    struct reply *reply = &visit->exchange.reply;
    if (state == BODY_CUT)
        return "The body was cut short.";
    size_t count = keeps_body(visit) ? fill_piece(&visit->piece, view) : view->length;
    reply_consume(reply, count);
    visit->has_whole_body = state == BODY_WHOLE && count == view->length;
    if (visit->piece.failed)
        return OUT_OF_MEMORY->message;
    const struct cache_policy *policy = visit->exchange.errand.demand.policy;
    uint64_t storable = visit->exchange.slicing.stitch ? UINT64_MAX : policy->max_object_size;
    uint64_t limit = visit->take ? visit->body_limit : storable;
    return reply->sent > limit ? "The body is too large." : NULL;
}

static void read_body(struct visit *visit)
{
    for (int i = 0; i < VIEWS_PER_TURN; i++) {
        struct view view;
        enum body_state state = exchange_peek(&visit->exchange, &view);
        const char *problem = consume(visit, &view, state);
        if (problem || (visit->has_whole_body && visit->piece.length == 0)) {
            finish(visit, problem);
            return;
        }
        if (visit->has_whole_body || visit->piece.length == PIECE_SIZE) {
            visit->lent = true;
            task_post(&visit->deliver);
            return;
        }
        if (view.length == 0)
            return;
    }
    task_post(&visit->run);
}

static void run(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, run);
    const char *problem = visit->abandoned ? "Abandoned." : visit->exchanging ? NULL : begin(visit);
    if (!problem && visit->lent)
        return;
    if (problem || visit->has_whole_body) {
        finish(visit, problem);
        return;
    }
    struct exchange *exchange = &visit->exchange;
    if (!exchange_advance(exchange, NULL))
        return;
    bool is_being_stored =
        exchange->status.stored || exchange->status.collapsed || exchange->slicing.stitch;
    if (exchange->reply.has_body && (keeps_body(visit) || is_being_stored))
        read_body(visit);
    else
        finish(visit, NULL);
}

/* On the main thread. */

static void free_visit(struct visit *visit)
{
    LIST_REMOVE(visit, link);
    buffer_free(&visit->head);
    buffer_free(&visit->result.location);
    buffer_free(&visit->piece);
    task_cancel(&visit->deliver);
    free(visit);
}

static void deliver(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, deliver);
    if (!visit->abandoned)
        visit->take(visit->context, buffer_span(&visit->piece));
}

static void conclude(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, conclude);
    if (!visit->abandoned)
        visit->report(visit->context, &visit->result);
    free_visit(visit);
}

struct visit *visit_start(struct visitor *visitor, const struct visit_order *order)
{
    struct visit *visit = calloc(1, sizeof *visit);
    if (!visit)
        return NULL;
    LIST_INSERT_HEAD(&visitor->visits, visit, link);
    visit->tenant_seed = order->tenant_seed;
    buffer_append(&visit->head, order->head);
    if (visit->head.failed) {
        free_visit(visit);
        return NULL;
    }
    visit->report = order->report;
    visit->take = order->take;
    visit->context = order->context;
    visit->secure = order->secure;
    visit->body_limit = order->body_limit;
    visit->worker = visitor->workers[visitor->turn++ % visitor->worker_count];
    pthread_mutex_init(&visit->lock, NULL);
    task_init(&visit->deliver, visitor->loop, deliver);
    task_init(&visit->conclude, visitor->loop, conclude);
    task_init(&visit->run, visit->worker->loop, run);
    task_post(&visit->run);
    return visit;
}

void visit_abandon(struct visit *visit)
{
    pthread_mutex_lock(&visit->lock);
    visit->abandoned = true;
    if (!visit->finished)
        task_post(&visit->run);
    pthread_mutex_unlock(&visit->lock);
}

void visit_resume(struct visit *visit)
{
    buffer_clear(&visit->piece);
    pthread_mutex_lock(&visit->lock);
    visit->lent = false;
    task_post(&visit->run);
    pthread_mutex_unlock(&visit->lock);
}

struct visitor *visitor_create(struct loop *loop)
{
    struct visitor *visitor = calloc(1, sizeof *visitor);
    if (visitor)
        visitor->loop = loop;
    return visitor;
}

bool visitor_add_worker(struct visitor *visitor, struct proxy_worker *worker)
{
    struct proxy_worker **workers =
        reallocarray(visitor->workers, visitor->worker_count + 1, sizeof(struct proxy_worker *));
    if (!workers)
        return false;
    visitor->workers = workers;
    workers[visitor->worker_count++] = worker;
    return true;
}

void visitor_destroy(struct visitor *visitor)
{
    if (!visitor)
        return;
    for (struct visit *visit = LIST_FIRST(&visitor->visits), *next; visit; visit = next) {
        next = LIST_NEXT(visit, link);
        if (visit->exchanging)
            exchange_end(&visit->exchange, false);
        task_cancel(&visit->run);
        task_cancel(&visit->conclude);
        free_visit(visit);
    }
    free(visitor->workers);
    free(visitor);
}
