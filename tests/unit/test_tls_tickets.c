/* The replacement of the keys that encrypt TLS session tickets. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/macros.h"
#include "front/tls_tickets.h"

static void test_key_encrypts_for_one_lifetime_and_decrypts_for_two(void **state UNUSED)
{
    struct tls_tickets *tickets = tls_tickets_create();
    struct tls_ticket_key first = {0};
    struct tls_ticket_key key;
    assert_false(tls_tickets_find_key(tickets, 0, first.name, &key));
    assert_true(tls_tickets_current_key(tickets, 0, &first));
    assert_true(tls_tickets_current_key(tickets, TLS_TICKET_LIFETIME - 1, &key));
    assert_memory_equal(&key, &first, sizeof key);

    assert_true(tls_tickets_current_key(tickets, TLS_TICKET_LIFETIME, &key));
    assert_memory_not_equal(key.cipher, first.cipher, sizeof key.cipher);
    assert_true(tls_tickets_find_key(tickets, 2 * TLS_TICKET_LIFETIME - 1, first.name, &key));
    assert_memory_equal(&key, &first, sizeof key);
    assert_false(tls_tickets_find_key(tickets, 2 * TLS_TICKET_LIFETIME, first.name, &key));
    tls_tickets_destroy(tickets);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_key_encrypts_for_one_lifetime_and_decrypts_for_two),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
