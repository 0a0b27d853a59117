#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/macros.h"
#include "store/disk/signal_guard.h"

static void count(void *counter)
{
    ++*(volatile unsigned *)counter;
}

static void fault(void *context UNUSED)
{
    (void)raise(SIGBUS);
}

/* As LMDB's binary search does in a page whose count of keys is damaged. */
static void spin(void *counter)
{
    for (;;)
        count(counter);
}

static void test_errors_and_endless_loops_are_cut_short(void **state UNUSED)
{
#ifdef __SANITIZE_THREAD__
    skip(); /* it holds signals back from a busy thread, so the loop would never end */
#endif
    unsigned counter = 0;
    signal_guard_install(-1);
    assert_false(signal_guard_run(fault, NULL));
    assert_false(signal_guard_run(spin, &counter));
    counter = 0;
    assert_true(signal_guard_run(count, &counter));
    assert_int_equal(counter, 1);
    signal_guard_remove();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_errors_and_endless_loops_are_cut_short),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
