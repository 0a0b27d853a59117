/* What an exchange counts towards client_memory. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "proxy/exchange/private.h"

static void test_every_buffer_of_an_exchange_is_counted(void **state UNUSED)
{
    static struct exchange exchange;
    struct buffer *buffers[] = {
        &exchange.storage.text,    &exchange.slices.key,      &exchange.storage.rewriting.storage,
        &exchange.matcher.variant, &exchange.compressed.head, &exchange.reply.extra,
        &exchange.reply.own_head,  &exchange.reply.text};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) {
        assert_true(buffer_reserve(buffers[i], 64 * KIB));
        assert_int_equal(exchange_memory(&exchange, false), buffers[i]->capacity);
        buffer_free(buffers[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_buffer_of_an_exchange_is_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
