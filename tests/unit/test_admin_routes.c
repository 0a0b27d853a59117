/* The admin API's route table, and the OpenAPI description that must agree with it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>

#include "admin/routes.h"

static int load_description(void **state)
{
    const char *source = getenv("srcdir"); /* set by make check */
    struct buffer path = {0};
    buffer_printf(&path, "%s/src/admin/openapi.json", source ? source : ".");
    *state = json_load_file(buffer_string(&path), JSON_REJECT_DUPLICATES, NULL);
    buffer_free(&path);
    return *state ? 0 : -1;
}

static int free_description(void **state)
{
    json_decref(*state);
    return 0;
}

static json_t *find_operation(json_t *description, const struct admin_route *route)
{
    char storage[16];
    struct buffer method = BUFFER_IN(storage);
    buffer_append_lower(&method, span_of(route->method));
    json_t *path = json_object_get(json_object_get(description, "paths"), route->path);
    return json_object_get(path, buffer_string(&method));
}

static void test_each_route_is_described_as_it_is(void **state)
{
    /* An operation lists the tokens that it takes, unless that is the node's alone. */
    static const size_t token_counts[] = {[ACCESS_OPEN] = 0, [ACCESS_NODE] = 1, [ACCESS_SITE] = 2};
    for (const struct admin_route *route = admin_routes; route < admin_routes + admin_route_count;
         route++) {
        json_t *operation = find_operation(*state, route);
        if (!operation)
            fail_msg("%s %s is not described", route->method, route->path);
        json_t *security = json_object_get(operation, "security");
        assert_int_equal(security ? json_array_size(security) : 1, token_counts[route->access]);
        assert_int_equal(json_object_get(operation, "requestBody") != NULL,
                         route->body != BODY_NONE);
    }
}

static void test_nothing_else_is_described(void **state)
{
    json_t *paths = json_object_get(*state, "paths");
    size_t count = 0;
    const char *path;
    json_t *item;
    json_object_foreach (paths, path, item)
        count += json_object_size(item) - (json_object_get(item, "parameters") != NULL);
    assert_int_equal(count, admin_route_count);
}

static void test_a_name_is_one_whole_segment(void **state UNUSED)
{
    const struct admin_route route = {.path = "/v1/sites/{name}/purge"};
    struct span name;
    assert_true(admin_route_matches(&route, SPAN("/v1/sites/a%2Fb/purge"), &name));
    assert_true(span_equal(name, SPAN("a%2Fb")));
    static const char *const others[] = {
        "", "/v1/sites/a", "/v1/sites//purge", "/v1/sites/a/b/purge", "/v1/sites/a/purge/",
    };
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(admin_route_matches(&route, span_of(others[i]), &name));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_each_route_is_described_as_it_is),
        cmocka_unit_test(test_nothing_else_is_described),
        cmocka_unit_test(test_a_name_is_one_whole_segment),
    };
    return cmocka_run_group_tests(tests, load_description, free_description);
}
