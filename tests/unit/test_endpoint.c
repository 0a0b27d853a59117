/* How health checks and requests together decide whether an endpoint is up. */
#include "origin/client/transfer.h"
#include "support.h"

static void failed_checks_count_only_while_the_pool_has_checks(void **state UNUSED)
{
    struct address address;
    assert_true(address_parse_ip(SPAN("192.0.2.1"), &address));
    struct endpoint *endpoint = endpoint_create("origin", "http://192.0.2.1", &address, false);
    endpoint_note_check(endpoint, &origin_timeout, "It is silent.");
    endpoint_note_check(endpoint, &origin_timeout, "It is silent.");
    endpoint_note_success(endpoint, true);
    assert_true(endpoint->down);

    endpoint_note_success(endpoint, false);
    assert_false(endpoint->down);
    endpoint_note_check(endpoint, &origin_timeout, "It is silent.");
    assert_false(endpoint->down);
    endpoint_release(endpoint);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(failed_checks_count_only_while_the_pool_has_checks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
