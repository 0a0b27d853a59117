/* The format in which objects pass between nodes. */
#include <stdlib.h>

#include "store/migration/object_batch.h"
#include "support.h"

/* Nodes of different versions exchange these bytes, so they must never change. */
static const char released[] = "LRDP\0\1"
                               "H\0\0\0\0\0\0\0\3"
                               "\0\0\0\0\0\0\x03\xe8"
                               "\0\0\0\x3c\0\0\0\5\0\0\0\6\0\0\0\7\0\0\0\x41\x40\x20\0\0\0\xc8"
                               "\0\0\0\x0ahttp://a/b"
                               "\0\0\0\1v"
                               "\0\0\0\x1aHTTP/1.1 200 OK\r\nxkey: t\r\n"
                               "B\0\0\0\2on"
                               "C"
                               "E\1\0\0\0\0\0\0\0\x09";
#define RELEASED ((struct span){released, sizeof released - 1})

static struct batch_frame_head sample_head(void)
{
    return (struct batch_frame_head){
        .parts = {.key.text = SPAN("http://a/b"),
                  .variant = SPAN("v"),
                  .head = SPAN("HTTP/1.1 200 OK\r\nxkey: t\r\n"),
                  .status = 200,
                  .freshness = {.lifetime = 60,
                                .stale_while_revalidate = 5,
                                .stale_if_error = 6,
                                .expired_at = 7,
                                .is_explicit = true,
                                .has_validator = true}},
        .age = 1000,
        .length = 3,
        .frequency = 2.5F,
    };
}

static void pack(struct buffer *out, struct batch_frame_head head)
{
    object_batch_begin(out);
    object_batch_append(out, &(struct batch_frame){BATCH_FRAME_HEAD, .head = head});
    object_batch_append(out, &(struct batch_frame){BATCH_FRAME_BYTES, .bytes = SPAN("on")});
    object_batch_append(out, &(struct batch_frame){.kind = BATCH_FRAME_CUT});
    object_batch_append(out, &(struct batch_frame){BATCH_FRAME_END, .end = {true, 9}});
}

static void frames_are_written_and_read_as_released(void **state UNUSED)
{
    struct buffer written = {0};
    pack(&written, sample_head());
    assert_true(span_equal(buffer_span(&written), RELEASED));

    struct object_batch_summary summary;
    assert_null(object_batch_check(RELEASED, &summary));
    assert_true(summary.heads == 1 && summary.end.ends_pass && summary.end.left == 9);
    buffer_clear(&written);
    object_batch_begin(&written);
    for (struct batch_frame frame; object_batch_next(&summary.frames, &frame);)
        object_batch_append(&written, &frame);
    assert_true(span_equal(buffer_span(&written), RELEASED));
    buffer_free(&written);
}

/* In a block of just its size, so that a sanitizer sees any read beyond it. */
static const char *check_changed(size_t length, size_t place, char byte)
{
    char *copy = memcpy(malloc(length), released, length);
    copy[place] = byte;
    const char *problem =
        object_batch_check((struct span){copy, length}, &(struct object_batch_summary){0});
    free(copy);
    return problem;
}

static void batch_must_be_whole_and_of_a_known_format(void **state UNUSED)
{
    for (size_t length = 1; length < RELEASED.length; length++)
        assert_non_null(check_changed(length, 0, 'L'));
    assert_non_null(strstr(check_changed(sizeof released, 0, 'L'), "follows"));
    assert_non_null(strstr(check_changed(RELEASED.length, 5, 2), "format"));
    size_t refused = 0;
    for (size_t place = 0; place < RELEASED.length; place++)
        refused += check_changed(RELEASED.length, place, '\xff') != NULL;
    assert_true(refused > 30);
}

static void head_must_be_fit_to_send(void **state UNUSED)
{
    static const char *const heads[] = {
        "",
        "HTTP/1.1 \r\n",
        "HTTP/1.1 200 OK",
        "HTTP/1.1 200 OK\n",
        "HTTP/1.1 200 OK\r\n\r\nbody\r\n",
        "HTTP/1.1 200 OK\r\na: b\rc\r\n",
        "HTTP/1.1 200 OK\r\nno colon\r\n",
        "HTTP/1.1 200 OK\r\n: no name\r\n",
        "HTTP/1.1 200 OK\r\na: \1\r\n",
        "HTTP/1.1 200 \1\r\n",
        "HTTP/1.1 2000 OK\r\n",
        "HTTP/1.1 404 Not the status\r\n",
    };
    EACH (text, heads) {
        struct batch_frame_head head = sample_head();
        head.parts.head = span_of(*text);
        struct buffer batch = {0};
        pack(&batch, head);
        assert_for(*text,
                   object_batch_check(buffer_span(&batch), &(struct object_batch_summary){0}));
        buffer_free(&batch);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(frames_are_written_and_read_as_released),
        cmocka_unit_test(batch_must_be_whole_and_of_a_known_format),
        cmocka_unit_test(head_must_be_fit_to_send),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
