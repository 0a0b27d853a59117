/* The route or the local response that the pipeline gives a request. */
#include <stdlib.h>

#include "proxy/request/pipeline.h"
#include "support.h"
#include "test_config_support.h"

#define SEED 7

static const char settings[] = "[server]\nnode = here\n"
                               "[site a.test]\norigin = http://127.0.0.1:1\n"
                               "purge_from = 192.0.2.1\nmax_request_body = 10\n"
                               "bypass_cookies = session\nignore_query = utm_*\n"
                               "[site a.test /private/*]\ncache = off\n"
                               "[site a.test /sorted/*]\nsort_query = on\n";

static struct proxy proxy;
static struct proxy_worker worker = {.proxy = &proxy};
static struct tenant tenant = {.seed = SEED};
static struct site_pools pools;
static struct generation_ref generation_ref;

static int set_up(void **state)
{
    enter_temporary_directory(state);
    struct generation *generation = calloc(1, sizeof *generation + sizeof(struct tenant *));
    generation->config = load(settings);
    generation->site_pools = &pools;
    generation->tenants[0] = &tenant;
    generation_ref.generation = generation;
    proxy.node = generation->config->server.node;
    return 0;
}

static int tear_down(void **state)
{
    config_free(generation_ref.generation->config);
    free(generation_ref.generation);
    return leave_temporary_directory(state);
}

struct run {
    char head[256];
    char text[256];
    struct request_context ctx;
    struct request_storage storage;
    struct local_response local;
};

static void prepare(struct run *run, const char *line, const char *headers)
{
    *run = (struct run){.ctx = {.worker = &worker, .generation_ref = &generation_ref}};
    run->ctx.route = &run->ctx.route_storage;
    run->storage.text = BUFFER_IN(run->text);
    struct buffer head = BUFFER_IN(run->head);
    buffer_printf(&head, "%s HTTP/1.1\r\nHost: a.test\r\n%s\r\n", line, headers);
    assert_null(request_parse(&run->ctx.request, head.data, head.length));
    run->ctx.request.client = SPAN("192.0.2.1");
}

static bool routes(struct run *run)
{
    return pipeline_run(&run->ctx, &run->storage, &run->local);
}

static void each_request_gets_one_action(void **state UNUSED)
{
    static const struct {
        const char *line, *headers;
        enum route_action action;
        const char *bypass;
    } cases[] = {
        {"GET /", "", ROUTE_CACHE, ""},
        {"HEAD /", "Cookie: other=1\r\n", ROUTE_CACHE, ""},
        {"GET /", "Cookie: session=1\r\n", ROUTE_PASS, "cookie"},
        {"GET /private/a", "", ROUTE_PASS, "cache-off"},
        {"GET /", "If-Match: *\r\n", ROUTE_PASS, "precondition"},
        {"POST /", "Content-Length: 10\r\n", ROUTE_PASS, ""},
        {"GET /", "Connection: upgrade\r\nUpgrade: websocket\r\n", ROUTE_UPGRADE, "upgrade"},
        {"PURGE /a", "", ROUTE_PURGE, ""},
    };
    EACH (row, cases) {
        struct run run;
        prepare(&run, row->line, row->headers);
        assert_for(row->line, routes(&run));
        const struct route *route = run.ctx.route;
        assert_for(row->line, route->role == ROLE_CLIENT && route->action == row->action);
        assert_string_equal(route->bypass ? route->bypass : "", row->bypass);
    }
}

static void a_local_response_has_its_site_and_only_its_own_headers(void **state UNUSED)
{
    static const struct {
        const char *line, *headers;
        int status;
        const char *own_headers;
    } cases[] = {
        {"POST /", "Content-Length: 11\r\n", 413, ""},
        {"GET /", "Via: 1.1 here\r\n", 508, ""},
        {"CONNECT a.test:80", "", 405, "Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS\r\n"},
    };
    EACH (row, cases) {
        struct run run;
        prepare(&run, row->line, row->headers);
        assert_for(row->line, !routes(&run) && run.local.status == row->status);
        assert_for(row->line, run.ctx.route->action == ROUTE_LOCAL && run.ctx.route->policy);
        assert_span(run.local.headers, row->own_headers);
    }
}

static void warming_finds_no_site_but_its_own(void **state UNUSED)
{
    struct run run;
    prepare(&run, "GET /", "");
    context_set_warming(&run.ctx, SEED);
    assert_true(routes(&run));
    assert_int_equal(run.ctx.route->role, ROLE_WARMING);

    prepare(&run, "GET /", "");
    context_set_warming(&run.ctx, SEED + 1);
    assert_false(routes(&run));
    assert_null(run.ctx.route->site);
}

static void a_url_is_routed_as_a_request_for_it_is(void **state UNUSED)
{
    static const struct {
        const char *line, *target;
    } cases[] = {
        {"GET /a?utm_x=1&b=2", "/a?b=2"},
        {"GET /a?z=1&b=2", "/a?z=1&b=2"},
        {"GET /sorted/a?z=1&b=2", "/sorted/a?b=2&z=1"},
        {"GET /private/a", "/private/a"},
        {"GET /sorted/../private/a?z=1&b=2", "/sorted/../private/a?b=2&z=1"},
    };
    EACH (row, cases) {
        struct run run;
        prepare(&run, row->line, "");
        assert_for(row->line, routes(&run));
        struct buffer key = {0};
        struct url_route url = pipeline_route_url(run.ctx.route->site, &run.ctx.request, &key);
        assert_for(row->line, url.policy == run.ctx.route->policy);
        assert_for(row->line, span_equal(url.key, run.ctx.route->key.text));
        assert_span(url.target, row->target);
        buffer_free(&key);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_request_gets_one_action),
        cmocka_unit_test(a_local_response_has_its_site_and_only_its_own_headers),
        cmocka_unit_test(warming_finds_no_site_but_its_own),
        cmocka_unit_test(a_url_is_routed_as_a_request_for_it_is),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
