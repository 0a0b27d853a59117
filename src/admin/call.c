#include "admin/call.h"

#include <event2/buffer.h>
#include <event2/http.h>
#include <stdlib.h>

#include "admin/private.h"
#include "base/heap.h"
#include "base/spelling.h"
#include "http/response.h"

#define PROBLEM_TYPE "application/problem+json"
#define MOST_ERRORS_LISTED 100
#define BODY_WORTH_TRIMMING (4 * MIB)

static void resume(struct task *task)
{
    struct call *call = CONTAINER_OF(task, struct call, resume);
    call->finish(call);
}

struct call *call_create(struct admin *admin)
{
    struct call *call = calloc(1, sizeof *call);
    if (!call)
        return NULL;
    call->admin = admin;
    TAILQ_INIT(&call->query);
    task_init(&call->resume, admin->node.loop, resume);
    LIST_INSERT_HEAD(&admin->calls, call, link);
    return call;
}

static void free_call(struct call *call)
{
    ASSERT_ON_LOOP(call->admin->node.loop);
    LIST_REMOVE(call, link);
    if (call->admin->node.cluster)
        peer_requests_detach(call->admin->node.cluster, call);
    edit_cancel(&call->edit);
    broadcast_cancel(&call->broadcast);
    json_decref(call->forwarded_answers);
    json_decref(call->forwarded_fields);
    store_waiter_cancel(&call->store_waiter);
    purge_waiter_cancel(&call->purge_waiter);
    site_listing_free(&call->listing);
    task_cancel(&call->resume);
    evhttp_clear_headers(&call->query);
    json_decref(call->body);
    if (call->body_memory > BODY_WORTH_TRIMMING)
        heap_request_trim();
    free(call->name);
    free(call);
}

struct span call_header(const struct call *call, const char *name)
{
    const char *value = evhttp_find_header(evhttp_request_get_input_headers(call->request), name);
    return span_of(value ? value : "");
}

struct span call_token(const struct call *call)
{
    struct span value = call_header(call, "Authorization");
    return span_skip_nocase(&value, SPAN("Bearer ")) ? span_trim(value) : SPAN("");
}

/* Answering. */

void call_add_field(struct call *call, const char *name, const char *value)
{
    if (call->forwarded)
        json_put(&call->forwarded_fields, name, json_string(value));
    else
        evhttp_add_header(evhttp_request_get_output_headers(call->request), name, value);
}

void call_answer_bytes(struct call *call, int status, const char *type, struct span bytes)
{
    if (call->forwarded) { /* only calls whose answers are JSON are forwarded */
        peer_answer_json(call->forwarded, 200,
                         json_pack("{s:i, s:O, s:o}", "status", status, "fields",
                                   call->forwarded_fields, "body",
                                   json_loadb(bytes.data, bytes.length, 0, NULL)));
        free_call(call);
        return;
    }
    struct evhttp_request *request = call->request;
    call_add_field(call, "Content-Type", type);
    call_add_field(call, "Cache-Control", "no-store");
    call_add_field(call, "X-Content-Type-Options", "nosniff");
    /* evhttp would send a body even to a HEAD. */
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD &&
        evbuffer_add(evhttp_request_get_output_buffer(request), bytes.data, bytes.length) != 0)
        status = HTTP_SERVUNAVAIL;
    evhttp_send_reply(request, status, status_reason(status).data, NULL);
    free_call(call);
}

void call_refuse_for_memory(struct call *call)
{
    call_answer_bytes(call, 503, PROBLEM_TYPE,
                      SPAN("{\"title\": \"Service Unavailable\", \"status\": 503, "
                           "\"detail\": \"the server is out of memory\"}\n"));
}

void call_answer_text(struct call *call, int status, const char *type, struct buffer *text)
{
    struct buffer taken = *text; /* which may be part of the call */
    *text = (struct buffer){0};
    if (taken.failed)
        call_refuse_for_memory(call);
    else
        call_answer_bytes(call, status, type, buffer_span(&taken));
    buffer_free(&taken);
}

void call_answer(struct call *call, int status, json_t *value)
{
    struct buffer text = {0};
    json_append(&text, value, JSON_INDENT(2));
    json_decref(value);
    buffer_append_char(&text, '\n');
    call_answer_text(call, status, status >= 400 ? PROBLEM_TYPE : JSON_TYPE, &text);
}

struct task *call_defer(struct call *call, void (*finish)(struct call *call))
{
    call->site = NULL;
    call->finish = finish;
    return &call->resume;
}

void call_after_resize(struct call *call, void (*finish)(struct call *call))
{
    store_await_resize(call->admin->node.proxy->store, &call->store_waiter,
                       call_defer(call, finish));
}

/* Refusing. With no "type", a problem's title is its status's phrase. */

static json_t *make_problem(int status, const char *field, struct buffer *detail)
{
    json_t *problem = json_pack("{s:s, s:i, s:o}", "title", status_reason(status).data, "status",
                                status, "detail", json_take_text(detail));
    if (field)
        json_put(&problem, "field", json_text(span_of(field)));
    return problem;
}

void call_refuse(struct call *call, int status, const char *field, const char *format, ...)
{
    struct buffer detail = {0};
    if (field)
        buffer_printf(&detail, "%s: ", field);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&detail, format, arguments);
    va_end(arguments);
    call_answer(call, status, make_problem(status, field, &detail));
}

static json_t *describe_error(const struct config_error *error)
{
    struct buffer source = {0};
    buffer_append(&source, span_of(error->source.name));
    if (error->source.line > 0)
        buffer_printf(&source, ":%u", error->source.line);
    return json_pack("{s:o, s:o, s:o}", "field", json_text_or_null(error->key), "source",
                     json_take_text(&source), "detail", json_text(span_of(error->cause)));
}

void call_refuse_errors(struct call *call, int status, struct config_errors *errors)
{
    if (errors->pool.failed) {
        call_refuse_for_memory(call);
        return;
    }
    errors->count = MIN(errors->count, MOST_ERRORS_LISTED);
    struct buffer detail = {0};
    errors_report(errors, &detail);
    detail.length -= detail.length > 0;
    json_t *listed = json_array();
    const char *field = NULL;
    for (size_t i = 0; i < errors->count; i++) {
        json_push(&listed, describe_error(&errors->items[i]));
        field = field ? field : errors->items[i].key;
    }
    json_t *problem = make_problem(status, field, &detail);
    json_put(&problem, "errors", listed);
    call_answer(call, status, problem);
}

/* The body's members. */

static bool has_type(json_t *value, json_type type)
{
    return type == JSON_ANY || json_is_null(value) || json_typeof(value) == type ||
           (type == JSON_TRUE && json_is_false(value)) ||
           (type == JSON_REAL && json_is_integer(value));
}

static void refuse_unknown_member(struct call *call, const char *name,
                                  const struct body_member *members)
{
    struct spelling spelling = {.typed = span_of(name)};
    struct buffer known = {0};
    for (const struct body_member *member = members; member->name; member++) {
        spelling_offer(&spelling, member->name);
        buffer_printf(&known, "%s%s", member == members ? "" : ", ", member->name);
    }
    if (spelling.nearest)
        call_refuse(call, 422, name, "unknown field; did you mean \"%s\"?", spelling.nearest);
    else
        call_refuse(call, 422, name, "unknown field; this route takes %.*s",
                    SPAN_ARGS(buffer_span(&known)));
    buffer_free(&known);
}

bool call_check_members(struct call *call, const struct body_member *members)
{
    static const char *const type_names[] = {
        [JSON_OBJECT] = "an object",       [JSON_ARRAY] = "an array", [JSON_STRING] = "a string",
        [JSON_INTEGER] = "a whole number", [JSON_REAL] = "a number",  [JSON_TRUE] = "true or false",
    };
    const char *name;
    json_t *value;
    json_object_foreach (call->body, name, value) {
        const struct body_member *member = members;
        while (member->name && strcmp(member->name, name) != 0)
            member++;
        if (!member->name)
            refuse_unknown_member(call, name, members);
        else if (!has_type(value, member->type))
            call_refuse(call, 422, name, "must be %s", type_names[member->type]);
        else
            continue;
        return false;
    }
    return true;
}

json_t *call_member(const struct call *call, const char *name)
{
    json_t *value = json_object_get(call->body, name);
    return json_is_null(value) ? NULL : value;
}
