/* Bodies: their readers, their pacing and what they are charged. */
#include "store/ram/body.h"
#include "support.h"

static struct loop *loop;
static struct task producer;
static struct task wake;

static struct body *create(void)
{
    loop = loop_create();
    task_init(&producer, loop, NULL);
    task_init(&wake, loop, NULL);
    return body_create(&producer);
}

static void destroy(struct body *body)
{
    body_release(body);
    loop_destroy(loop);
}

static bool was_posted(struct task *task)
{
    bool posted = task->queued;
    task_cancel(task);
    return posted;
}

static char byte_at(uint64_t offset)
{
    return (char)(offset % 251);
}

static void append(struct body *body, size_t count)
{
    struct buffer bytes = {0};
    for (uint64_t start = body_progress(body).arrived; bytes.length < count;)
        buffer_append_char(&bytes, byte_at(start + bytes.length));
    assert_true(body_append(body, buffer_span(&bytes)));
    buffer_free(&bytes);
}

static enum body_state read_and_check(struct body_reader *reader, size_t count)
{
    static char bytes[MIB];
    uint64_t start = reader->offset;
    enum body_state state = body_read(reader, bytes, &count);
    for (size_t i = 0; i < count; i++) {
        if (bytes[i] != byte_at(start + i))
            fail_msg("a wrong byte at %zu", start + i);
    }
    return state;
}

static void readers_get_every_byte_at_any_pace(void **state UNUSED)
{
    for (uint64_t round = 0, seed = 1; round < 40; round++) {
        struct body *body = create();
        struct body_reader readers[3];
        size_t length = random_below(&seed, 400 * KIB);
        body_expect_length(body, round & 1 ? (int64_t)length : LENGTH_UNKNOWN);
        for (size_t i = 0; i < COUNT_OF(readers); i++)
            body_attach(body, &readers[i], &wake);
        for (size_t left = length; left > 0;) {
            size_t count = 1 + random_below(&seed, MIN(left, 40 * KIB));
            append(body, count);
            left -= count;
            if (round & 2 && left < length / 2)
                body_stream(body);
            read_and_check(&readers[random_below(&seed, 3)], random_below(&seed, 100 * KIB));
        }
        body_end(body, BODY_WHOLE);
        for (size_t i = 0; i < COUNT_OF(readers); i++) {
            assert_int_equal(read_and_check(&readers[i], MIB), BODY_WHOLE);
            assert_int_equal(readers[i].offset, length);
            body_detach(&readers[i]);
        }
        destroy(body);
    }
}

static void reader_is_woken_by_bytes_and_sees_a_cut_after_them(void **state UNUSED)
{
    struct body *body = create();
    struct body_reader reader;
    body_attach(body, &reader, &wake);
    assert_int_equal(read_and_check(&reader, 1), BODY_OPEN);
    append(body, 10);
    assert_true(was_posted(&wake));
    append(body, 10);
    assert_false(was_posted(&wake));
    body_end(body, BODY_CUT);
    assert_int_equal(read_and_check(&reader, 19), BODY_OPEN);
    assert_int_equal(read_and_check(&reader, 19), BODY_CUT);
    body_detach(&reader);
    destroy(body);
}

static void stream_waits_for_its_slowest_reader_or_drops_it(void **state UNUSED)
{
    struct body *body = create();
    struct body_reader quick;
    struct body_reader slow;
    body_attach(body, &quick, &wake);
    body_attach(body, &slow, &wake);
    append(body, 2 * STREAM_WINDOW);
    assert_false(body_is_backed_up(body));
    body_stream(body);
    assert_true(body_is_backed_up(body));
    body_drop_slow_readers(body);
    assert_false(slow.dropped);
    read_and_check(&quick, MIB);
    body_drop_slow_readers(body);
    assert_true(slow.dropped && !quick.dropped && !was_posted(&producer));
    body_detach(&slow);
    assert_true(was_posted(&producer) && !body_is_backed_up(body));
    body_detach(&quick);
    destroy(body);
}

static void disk_writer_paces_a_stream_but_is_not_a_client(void **state UNUSED)
{
    struct body *body = create();
    struct body_reader disk;
    struct body_reader client;
    body_attach_disk_writer(body, &disk, &wake);
    body_attach(body, &client, &wake);
    assert_int_equal(body_client_count(body), 1);
    body_stream(body);
    append(body, 2 * STREAM_WINDOW);
    body_detach(&client);
    assert_int_equal(body_client_count(body), 0);
    assert_true(body_is_backed_up(body));
    body_detach(&disk);
    assert_int_equal(body_client_count(body), 0);
    assert_false(body_is_backed_up(body));
    destroy(body);
}

/* The disk's writer asks whether a stream is backed up, on a thread of its own. */
static void stream_that_has_ended_drains_with_no_producer_to_wake(void **state UNUSED)
{
    struct body *body = create();
    struct body_reader reader;
    body_attach(body, &reader, &wake);
    body_stream(body);
    append(body, 2 * STREAM_WINDOW);
    body_end(body, BODY_WHOLE);
    assert_true(body_is_backed_up(body));
    assert_int_equal(read_and_check(&reader, MIB), BODY_WHOLE);
    assert_false(was_posted(&producer));
    body_detach(&reader);
    destroy(body);
}

static void footprint_is_predicted_and_refunded_as_chunks_go(void **state UNUSED)
{
    atomic_size_t total = 0;
    struct account account = {.lock = PTHREAD_MUTEX_INITIALIZER, .total = &total};
    struct body *body = create();
    struct body_reader reader;
    body_attach(body, &reader, &wake);
    size_t predicted = body_footprint(body, 300 * KIB);
    body_set_charge(body, &account, predicted);
    append(body, 300 * KIB);
    assert_int_equal(body_footprint(body, 0), predicted);
    assert_int_equal(total, predicted);
    body_stream(body);
    read_and_check(&reader, 200 * KIB);
    assert_in_range(total, 100 * KIB, 200 * KIB);
    body_detach(&reader);
    destroy(body);
    assert_int_equal(total, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_get_every_byte_at_any_pace),
        cmocka_unit_test(reader_is_woken_by_bytes_and_sees_a_cut_after_them),
        cmocka_unit_test(stream_waits_for_its_slowest_reader_or_drops_it),
        cmocka_unit_test(disk_writer_paces_a_stream_but_is_not_a_client),
        cmocka_unit_test(stream_that_has_ended_drains_with_no_producer_to_wake),
        cmocka_unit_test(footprint_is_predicted_and_refunded_as_chunks_go),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
