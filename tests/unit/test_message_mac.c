/* Message MACs: what they cover, and how long the replay filter remembers them. */
#include "base/message_mac.h"
#include "support.h"

#define NOW (20000 * DAY)

static const struct span parts[] = {SPAN_INIT("ab"), SPAN_INIT("c")};

struct line {
    char text[160];
    size_t length;
};

static struct line make(struct signer *signer, int64_t now)
{
    struct line line;
    struct buffer out = BUFFER_IN(line.text);
    message_mac_make(signer, parts, COUNT_OF(parts), now, &out);
    assert_false(out.failed || out.on_heap);
    line.length = out.length;
    return line;
}

static enum mac_verdict check(struct replay_filter *filter, struct line line, int64_t now)
{
    struct span sender;
    return message_mac_check(filter, (struct span){line.text, line.length}, parts, COUNT_OF(parts),
                             now, &sender);
}

static int create_filter(void **filter)
{
    return (*filter = replay_filter_create("secret")) ? 0 : -1;
}

static int destroy_filter(void **filter)
{
    replay_filter_destroy(*filter);
    return 0;
}

static void test_every_byte_and_boundary_is_signed(void **filter)
{
    struct line line = make(&(struct signer){"secret", "a", 0, 0}, NOW);
    for (size_t i = 0; i < line.length; i++) {
        struct line altered = line;
        altered.text[i] ^= 1;
        assert_int_equal(check(*filter, altered, NOW), MAC_FORGED);
        altered = line;
        altered.length = i;
        assert_int_equal(check(*filter, altered, NOW), MAC_FORGED);
    }
    const struct span shifted[] = {SPAN_INIT("a"), SPAN_INIT("bc")};
    struct span mac = {line.text, line.length};
    struct span sender;
    assert_int_equal(message_mac_check(*filter, mac, shifted, 2, NOW, &sender), MAC_FORGED);
    assert_int_equal(message_mac_check(*filter, mac, parts, 2, NOW, &sender), MAC_VALID);
    assert_true(span_equal(sender, SPAN("a")));
}

static void test_each_mac_is_valid_once_in_any_order(void **filter)
{
    struct signer signer = {"secret", "a", 0, 0};
    struct line oldest = make(&signer, NOW);
    /* Steps that come round to the same bit of the ring, and to others. */
    static const uint64_t steps[] = {0, 62, 1000, 65534, 65534, 1 << 20, 0};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        signer.count += steps[i];
        struct line first = make(&signer, NOW);
        struct line second = make(&signer, NOW);
        assert_int_equal(check(*filter, second, NOW), MAC_VALID);
        assert_int_equal(check(*filter, first, NOW), MAC_VALID);
        assert_int_equal(check(*filter, first, NOW), MAC_REPLAYED);
        assert_int_equal(check(*filter, second, NOW), MAC_REPLAYED);
    }
    assert_int_equal(check(*filter, oldest, NOW), MAC_REPLAYED);
}

static void test_forgotten_mac_stays_refused_when_the_clock_steps_back(void **filter)
{
    struct line line = make(&(struct signer){"secret", "a", 0, 0}, NOW);
    assert_int_equal(check(*filter, line, NOW - MAC_LIFETIME - 1), MAC_EXPIRED);
    assert_int_equal(check(*filter, line, NOW + MAC_LIFETIME), MAC_VALID);
    assert_int_equal(check(*filter, line, NOW + MAC_LIFETIME + 1), MAC_EXPIRED);
    for (int streams = 0; streams < 1000; streams++) {
        struct line later = make(&(struct signer){"secret", "b", 0, 0}, NOW + HOUR);
        assert_int_equal(check(*filter, later, NOW + HOUR), MAC_VALID);
    }
    assert_int_equal(check(*filter, line, NOW), MAC_REPLAYED);
}

#define WITH_FILTER(test) cmocka_unit_test_setup_teardown(test, create_filter, destroy_filter)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_FILTER(test_every_byte_and_boundary_is_signed),
        WITH_FILTER(test_each_mac_is_valid_once_in_any_order),
        WITH_FILTER(test_forgotten_mac_stays_refused_when_the_clock_steps_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
