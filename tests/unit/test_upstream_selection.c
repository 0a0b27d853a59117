/* Which requests are sent to a site's parents before its origins. */
#include "proxy/fetch/upstream_selection.h"
#include "support.h"

static void parents_get_only_what_concerns_a_cache(void **state UNUSED)
{
    static const struct {
        const char *name;
        enum method method;
        enum route_action action;
        bool cache;
        enum upstream_kind first;
    } cases[] = {
        {"a miss", METHOD_GET, ROUTE_CACHE, true, UPSTREAM_PARENT},
        {"the rest of a moved copy", METHOD_GET, ROUTE_CACHE_ONLY, true, UPSTREAM_PARENT},
        {"a bypass", METHOD_GET, ROUTE_PASS, true, UPSTREAM_ORIGIN},
        {"a change", METHOD_POST, ROUTE_PASS, true, UPSTREAM_PARENT},
        {"a change where nothing is cached", METHOD_POST, ROUTE_PASS, false, UPSTREAM_ORIGIN},
        {"an upgrade", METHOD_POST, ROUTE_UPGRADE, true, UPSTREAM_ORIGIN},
    };
    static struct site site;
    static struct tenant tenant;
    struct site_pools pools = {0};
    pools.parents = pool_create(&(struct string_list){0}, &(struct pool_settings){0}, NULL);
    assert_non_null(pools.parents);
    EACH (row, cases) {
        struct cache_policy policy = {.cache = row->cache};
        struct route route = {.action = row->action,
                              .site = &site,
                              .tenant = &tenant,
                              .policy = &policy,
                              .pools = &pools};
        struct request_context ctx = {
            .request.method = row->method, .route = &route, .key.text = SPAN("http://a.test/")};
        struct upstream_plan plan;
        select_upstreams(&ctx, UPSTREAMS_USUAL, &plan);
        assert_for(row->name, plan.upstreams[0].kind == row->first);
        assert_for(row->name, plan.upstreams[plan.upstream_count - 1].kind == UPSTREAM_ORIGIN);
    }
    pool_release(pools.parents);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parents_get_only_what_concerns_a_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
