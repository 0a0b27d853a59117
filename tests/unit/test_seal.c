/* Seals: what they cover, and how long the guard remembers them. */
#include "base/seal.h"
#include "support.h"

#define NOW (20000 * DAY)

static const struct span parts[] = {SPAN_INIT("ab"), SPAN_INIT("c")};

struct line {
    char text[160];
    size_t length;
};

static struct line make(struct sealer *sealer, int64_t now)
{
    struct line line;
    struct buffer out = BUFFER_IN(line.text);
    seal_make(sealer, parts, COUNT_OF(parts), now, &out);
    assert_false(out.failed || out.on_heap);
    line.length = out.length;
    return line;
}

static enum seal_verdict check(struct seal_guard *guard, struct line line, int64_t now)
{
    struct span sender;
    return seal_check(guard, (struct span){line.text, line.length}, parts, COUNT_OF(parts), now,
                      &sender);
}

static int create_guard(void **guard)
{
    return (*guard = seal_guard_create("secret")) ? 0 : -1;
}

static int destroy_guard(void **guard)
{
    seal_guard_destroy(*guard);
    return 0;
}

static void test_every_byte_and_boundary_is_signed(void **guard)
{
    struct line line = make(&(struct sealer){"secret", "a", 0, 0}, NOW);
    for (size_t i = 0; i < line.length; i++) {
        struct line altered = line;
        altered.text[i] ^= 1;
        assert_int_equal(check(*guard, altered, NOW), SEAL_FORGED);
        altered = line;
        altered.length = i;
        assert_int_equal(check(*guard, altered, NOW), SEAL_FORGED);
    }
    const struct span shifted[] = {SPAN_INIT("a"), SPAN_INIT("bc")};
    struct span seal = {line.text, line.length};
    struct span sender;
    assert_int_equal(seal_check(*guard, seal, shifted, 2, NOW, &sender), SEAL_FORGED);
    assert_int_equal(seal_check(*guard, seal, parts, 2, NOW, &sender), SEAL_GOOD);
    assert_true(span_equal(sender, SPAN("a")));
}

static void test_each_seal_is_good_once_in_any_order(void **guard)
{
    struct sealer sealer = {"secret", "a", 0, 0};
    struct line oldest = make(&sealer, NOW);
    /* Steps that come round to the same bit of the ring, and to others. */
    static const uint64_t steps[] = {0, 62, 1000, 65534, 65534, 1 << 20, 0};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        sealer.count += steps[i];
        struct line first = make(&sealer, NOW);
        struct line second = make(&sealer, NOW);
        assert_int_equal(check(*guard, second, NOW), SEAL_GOOD);
        assert_int_equal(check(*guard, first, NOW), SEAL_GOOD);
        assert_int_equal(check(*guard, first, NOW), SEAL_REPLAYED);
        assert_int_equal(check(*guard, second, NOW), SEAL_REPLAYED);
    }
    assert_int_equal(check(*guard, oldest, NOW), SEAL_REPLAYED);
}

static void test_forgotten_seal_stays_refused_when_the_clock_steps_back(void **guard)
{
    struct line line = make(&(struct sealer){"secret", "a", 0, 0}, NOW);
    assert_int_equal(check(*guard, line, NOW - SEAL_LIFETIME - 1), SEAL_UNTIMELY);
    assert_int_equal(check(*guard, line, NOW + SEAL_LIFETIME), SEAL_GOOD);
    assert_int_equal(check(*guard, line, NOW + SEAL_LIFETIME + 1), SEAL_UNTIMELY);
    for (int streams = 0; streams < 1000; streams++) {
        struct line later = make(&(struct sealer){"secret", "b", 0, 0}, NOW + HOUR);
        assert_int_equal(check(*guard, later, NOW + HOUR), SEAL_GOOD);
    }
    assert_int_equal(check(*guard, line, NOW), SEAL_REPLAYED);
}

#define WITH_GUARD(test) cmocka_unit_test_setup_teardown(test, create_guard, destroy_guard)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_GUARD(test_every_byte_and_boundary_is_signed),
        WITH_GUARD(test_each_seal_is_good_once_in_any_order),
        WITH_GUARD(test_forgotten_seal_stays_refused_when_the_clock_steps_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
