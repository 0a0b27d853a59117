/* The replacement of the keys that seal TLS session tickets. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/macros.h"
#include "front/tickets.h"

static void test_key_seals_for_one_lifetime_and_opens_for_two(void **state UNUSED)
{
    struct tickets *tickets = tickets_create();
    struct ticket_key first = {0};
    struct ticket_key key;
    assert_false(tickets_find_key(tickets, 0, first.name, &key));
    assert_true(tickets_current_key(tickets, 0, &first));
    assert_true(tickets_current_key(tickets, TICKET_LIFETIME - 1, &key));
    assert_memory_equal(&key, &first, sizeof key);

    assert_true(tickets_current_key(tickets, TICKET_LIFETIME, &key));
    assert_memory_not_equal(key.cipher, first.cipher, sizeof key.cipher);
    assert_true(tickets_find_key(tickets, 2 * TICKET_LIFETIME - 1, first.name, &key));
    assert_memory_equal(&key, &first, sizeof key);
    assert_false(tickets_find_key(tickets, 2 * TICKET_LIFETIME, first.name, &key));
    tickets_destroy(tickets);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_key_seals_for_one_lifetime_and_opens_for_two),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
