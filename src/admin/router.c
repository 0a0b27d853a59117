/* Takes a request on the admin port to its handler, checking the route, the token, the query and
 * the body on the way. */
#include <event2/buffer.h>
#include <event2/http.h>

#include "admin/bounded_json.h"
#include "admin/forwarding.h"
#include "admin/private.h"
#include "admin/tokens.h"
#include "proxy/warming/warming.h"
#include "site/settings.h"

/* Limits on a parsed body. The first has room for 200,000 URLs. The second is always available, and
 * has room for any purge. */
#define BODY_MEMORY_LIMIT (32 * MIB)
#define SMALL_BODY_MEMORY (256 * KIB)

/* Each step below returns whether the call goes on, and otherwise has answered it. */

static const char *method_of(struct evhttp_request *request)
{
    switch (evhttp_request_get_command(request)) {
    case EVHTTP_REQ_GET:
    case EVHTTP_REQ_HEAD:
        return "GET";
    case EVHTTP_REQ_POST:
        return "POST";
    case EVHTTP_REQ_PUT:
        return "PUT";
    case EVHTTP_REQ_PATCH:
        return "PATCH";
    case EVHTTP_REQ_DELETE:
        return "DELETE";
    default:
        return "";
    }
}

static struct span path_of(const struct call *call)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(call->request));
    return span_of(path ? path : "");
}

static const struct admin_route *find_route(const struct call *call, struct span *name)
{
    for (size_t i = 0; i < admin_route_count; i++) {
        if (strcmp(admin_routes[i].method, method_of(call->request)) == 0 &&
            admin_route_matches(&admin_routes[i], path_of(call), name))
            return &admin_routes[i];
    }
    return NULL;
}

static void refuse_without_route(struct call *call)
{
    struct buffer methods = {0};
    for (size_t i = 0; i < admin_route_count; i++) {
        struct span name;
        if (admin_route_matches(&admin_routes[i], path_of(call), &name))
            buffer_printf(&methods, "%s%s", methods.length > 0 ? ", " : "", admin_routes[i].method);
    }
    if (methods.length > 0 && buffer_string(&methods)) {
        call_add_field(call, "Allow", methods.data);
        call_refuse(call, 405, NULL, "this route takes only %s", methods.data);
    } else {
        call_refuse(call, 404, NULL, "there is no such route; /v1/openapi.json lists them all");
    }
    buffer_free(&methods);
}

/* Decodes the name in the path. One with bytes that no valid name has is left encoded, so that it
 * is safe to quote. */
static bool read_name(struct call *call, struct span encoded)
{
    call->name = strndup(encoded.data, encoded.length);
    size_t length;
    char *decoded = call->name ? evhttp_uridecode(call->name, false, &length) : NULL;
    if (!decoded) {
        call_refuse_for_memory(call);
        return false;
    }
    if (value_has_only((struct span){decoded, length}, "._-"))
        memcpy(call->name, decoded, length + 1);
    free(decoded);
    for (char *byte = call->name; *byte; byte++)
        *byte = (char)(ascii_is_visible(*byte) ? *byte : '?');
    return true;
}

static const struct site *find_site(const struct call *call, enum subject subject)
{
    const struct job *job =
        subject == SUBJECT_JOB ? jobs_find(call->admin->node.jobs, call->name) : NULL;
    bool names_site = subject == SUBJECT_SITE || subject == SUBJECT_SITE_OR_NEW;
    const char *name = job && !job_reassigns(job) ? job->subject : names_site ? call->name : "";
    return config_find_site(admin_config(call->admin), span_of(name));
}

static bool job_may_be_elsewhere(const struct call *call)
{
    return call->route && call->route->subject == SUBJECT_JOB && call_may_forward(call) &&
           !jobs_find(call->admin->node.jobs, call->name);
}

static void refuse_site_token(struct call *call)
{
    call_refuse(call, 403, NULL,
                "a site's token is good only for reading, purging and warming that site");
}

static bool is_token_of_any_site(struct span token, const struct config *config)
{
    bool found = false;
    for (size_t i = 0; i < config->site_count; i++)
        found |= token_matches(token, config->sites[i].token);
    return found;
}

/* A path with no route needs a token too, so that a stranger learns nothing. */
static bool check_token(struct call *call, const struct admin_route *route)
{
    struct span token = call_token(call);
    enum access access = route ? route->access : ACCESS_NODE;
    call->has_node_token = token_matches(token, admin_token(call->admin));
    if (access == ACCESS_OPEN || call->has_node_token ||
        (access == ACCESS_SITE && call->site && token_matches(token, call->site->token)))
        return true;
    if (is_token_of_any_site(token, admin_config(call->admin))) {
        if (job_may_be_elsewhere(call))
            return true;
        refuse_site_token(call);
        return false;
    }
    call_add_field(call, "WWW-Authenticate", "Bearer realm=\"larder\"");
    call_refuse(call, 401, NULL, "%s",
                token.length > 0 ? "the token is wrong"
                                 : "this route needs the field \"Authorization: Bearer TOKEN\"");
    return false;
}

static bool check_subject(struct call *call, enum subject subject)
{
    if (subject == SUBJECT_SITE && !call->site)
        refuse_unknown_site(call);
    else if (job_may_be_elsewhere(call))
        call_forward_to_job(call);
    else if (subject == SUBJECT_JOB && !jobs_find(call->admin->node.jobs, call->name))
        refuse_unknown_job(call);
    else
        return true;
    return false;
}

static bool read_query(struct call *call, const char *query)
{
    if (!query || (!strstr(query, "%00") && evhttp_parse_query_str(query, &call->query) == 0))
        return true;
    call_refuse(call, 400, NULL,
                "the query must be NAME=VALUE pairs, percent-encoded, with no NUL");
    return false;
}

/* jansson goes on to quote the text at fault, which may be a token. */
static struct span without_quotation(const char *message)
{
    const char *quotation = strstr(message, " near ");
    return quotation ? span_between(message, quotation) : span_of(message);
}

/* A call that waits for another node keeps its body, so calls with sites' tokens share a limit. */
static size_t room_for_body(const struct call *call)
{
    if (call->has_node_token)
        return BODY_MEMORY_LIMIT;
    size_t room = BODY_MEMORY_LIMIT;
    const struct call *other;
    LIST_FOREACH (other, &call->admin->calls, link)
        room -= MIN(room, other->body_memory);
    return MAX(room, SMALL_BODY_MEMORY);
}

/* Content-Type is not looked at, so that `curl -d` works. A browser cannot be tricked into a
 * call, since it adds no bearer token by itself. */
static bool read_body(struct call *call)
{
    struct evbuffer *input = evhttp_request_get_input_buffer(call->request);
    size_t length = evbuffer_get_length(input);
    const char *text = length > 0 ? (const char *)evbuffer_pullup(input, -1) : "{}";
    if (!text) {
        call_refuse_for_memory(call);
        return false;
    }
    json_error_t error;
    size_t room = room_for_body(call);
    call->body = bounded_json_load((struct span){text, length > 0 ? length : 2},
                                   JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, room,
                                   &call->body_memory, &error);
    evbuffer_drain(input, length);
    if (json_is_object(call->body))
        return true;
    if (call->body)
        call_refuse(call, 400, NULL, "the body must be a JSON object");
    else if (call->body_memory > room && room < BODY_MEMORY_LIMIT)
        call_refuse(call, 503, NULL,
                    "calls under way leave no room for so large a body; try again");
    else if (call->body_memory > room)
        call_refuse(call, 413, NULL, "the body takes over 32M once parsed; send it in parts");
    else if (json_error_code(&error) == json_error_null_character)
        call_refuse(call, 400, NULL, "a string in the body has a NUL");
    else
        call_refuse(call, 400, NULL, "the body is not JSON: %.*s, at line %d, column %d",
                    SPAN_ARGS(without_quotation(error.text)), error.line, error.column);
    return false;
}

static bool is_argument(const char *name)
{
    struct span names = SPAN("url urls prefix tag tags all soft sitemap host headers concurrency "
                             "key keys path paths settings set_aside to warm rate bandwidth");
    while (names.length > 0) {
        if (span_equal(span_take_word(&names), span_of(name)))
            return true;
    }
    return setting_find(span_of(name), SCOPE_SITE) != NULL;
}

/* Whether the call has an argument where the route does not look. Other names, such as a gateway
 * or a client's library may add, change nothing. */
static bool has_stray_argument(const struct call *call)
{
    bool reads_body = call->route->body != BODY_NONE;
    const struct evkeyval *parameter;
    TAILQ_FOREACH (parameter, &call->query, next) {
        if (is_argument(parameter->key) && !json_object_get(call->body, parameter->key))
            return true;
    }
    const char *name;
    json_t *value;
    json_object_foreach (call->body, name, value) {
        if (!reads_body && is_argument(name))
            return true;
    }
    return false;
}

/* Refuses a call whose arguments are missing or in the wrong place, since going on without them
 * would change or delete more than was meant. */
static bool read_arguments(struct call *call)
{
    const struct admin_route *route = call->route;
    bool deletes_site = strcmp(route->method, "DELETE") == 0 && route->subject != SUBJECT_JOB;
    if (route->body == BODY_NONE && !deletes_site)
        return true;
    size_t length = evbuffer_get_length(evhttp_request_get_input_buffer(call->request));
    if (length == 0 && route->body == BODY_REQUIRED) {
        call_refuse(call, 400, NULL, "the body is missing; it must be a JSON object of settings");
        return false;
    }
    /* Some clients send null with every call. */
    if ((!deletes_site || length > strlen("null")) && !read_body(call))
        return false;
    if (!has_stray_argument(call))
        return true;
    call_refuse(call, 400, NULL, "%s",
                deletes_site ? "this route acts on the whole site, and takes no arguments; POST to "
                               "purge removes content, and PATCH with null removes a setting"
                             : "this route reads its arguments from a JSON object in the body, "
                               "and not from the query");
    return false;
}

/* The jobs of removed sites end first, so that no handler lists them or counts them. */
static void handle(struct call *call)
{
    warming_end_orphans(call->admin->node.jobs);
    call->route->handle(call);
}

void router_handle_request(struct evhttp_request *request, void *context)
{
    struct admin *admin = context;
    admin_limits_note_request(&admin->limits, request);
    struct call *call = call_create(admin);
    if (!call) {
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
        return;
    }
    call->request = request;
    admin->last_call = clock_steady();
    if (admin->upgrading)
        call_add_field(call, "Connection", "close");
    struct span name = path_of(call);
    if (admin->node.cluster && span_skip(&name, SPAN(PEER_PATH))) {
        serve_peer(call, name);
        return;
    }
    const struct admin_route *route = call->route = find_route(call, &name);
    if (!route) {
        if (check_token(call, NULL))
            refuse_without_route(call);
        return;
    }
    if (!read_name(call, name))
        return;
    call->site = find_site(call, route->subject);
    if (check_token(call, route) && check_subject(call, route->subject) &&
        read_query(call, evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request))) &&
        read_arguments(call))
        handle(call);
}

/* `sites` lists the sites whose token was presented, and is null for the node's token. */
static bool check_token_scope(struct call *call, json_t *sites)
{
    call->has_node_token = json_is_null(sites);
    bool allowed = call->has_node_token;
    for (size_t i = 0; call->site && i < json_array_size(sites); i++) {
        const char *site = json_string_value(json_array_get(sites, i));
        allowed |= site && span_equal_nocase(span_of(site), span_of(call->site->name));
    }
    if (!allowed)
        refuse_site_token(call);
    return allowed;
}

static const struct admin_route *find_forwarded_route(json_t *message)
{
    for (size_t i = 0; i < admin_route_count; i++) {
        if (strcmp(admin_routes[i].method, json_text_in(message, "method")) == 0 &&
            strcmp(admin_routes[i].path, json_text_in(message, "path")) == 0)
            return &admin_routes[i];
    }
    return NULL;
}

void router_handle_forwarded(struct peer_route *peer_route, struct peer_request *request)
{
    json_t *message = request->json;
    const struct admin_route *route = find_forwarded_route(message);
    if (!route) {
        peer_refuse(request, 404, "the node has no such route; it may run an older Larder");
        return;
    }
    struct call *call = call_create(CONTAINER_OF(peer_route, struct admin, forward_route));
    if (!call) {
        peer_answer_json(request, 503, NULL);
        return;
    }
    call->forwarded = request;
    call->forwarded_fields = json_object();
    call->route = route;
    call->body = json_incref(json_object_get(message, "body"));
    if (!read_name(call, span_of(json_text_in(message, "name"))))
        return;
    call->site = find_site(call, route->subject);
    if (check_token_scope(call, json_object_get(message, "sites")) &&
        check_subject(call, route->subject) &&
        read_query(call, json_string_value(json_object_get(message, "query"))))
        handle(call);
}
