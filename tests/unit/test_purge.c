/* Purges that come faster than they are swept. */
#include "proxy/purge/purge.h"
#include "store/ram/private.h"
#include "support.h"

static void a_site_with_a_full_backlog_refuses_purges(void **state UNUSED)
{
    static struct site_cache cache;
    static struct tenant tenant = {.cache = &cache};
    struct purge_target purge_target = {.tenant = &tenant};
    cache.purge_list.bytes = 256 * MIB - 1;
    assert_int_equal(purge_site(&purge_target, PURGE_TAG, SPAN(""), false)->status, 400);
    cache.purge_list.bytes++;
    assert_string_equal(purge_site(&purge_target, PURGE_TAG, SPAN("a"), false)->detail,
                        "too-many-purges");
    assert_int_equal(purge_site(&purge_target, PURGE_URL, SPAN("/a"), true)->status, 503);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_site_with_a_full_backlog_refuses_purges)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
