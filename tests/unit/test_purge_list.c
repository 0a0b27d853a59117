/* A site's purge append_line, the schedule of its sweeps, and the purge file's format. */
#include <stdio.h>

#include "store/purges/purge_file.h"
#include "store/purges/stamp.h"
#include "store/purges/sweep.h"
#include "support.h"

#define KEY SPAN("https://a.example:81/caf%c3%a9/1?x")
#define TAGS FIELDS("xkey: news sport\r\n")

static void add(struct purge_list *list, enum purge_kind kind, bool soft, const char *text,
                int64_t stamp)
{
    assert_true(
        purge_list_add(list, &(struct purge){kind, soft, SPAN(""), .text = span_of(text)}, &stamp));
}

static void purge_covers_older_objects_that_it_names(void **state UNUSED)
{
    static const struct {
        enum purge_kind kind;
        bool covers;
        const char *host;
        const char *text;
    } cases[] = {
        {PURGE_URL, true, "", "/caf\xc3\xa9/1?x"},
        {PURGE_URL, true, "a.example", "/caf%C3%A9/1?x"},
        {PURGE_URL, false, "b.example", "/caf%C3%A9/1?x"},
        {PURGE_URL, false, "", "/caf%C3%A9/1"},
        {PURGE_PREFIX, true, "a.example", "/ca"},
        {PURGE_PREFIX, true, "", "/caf%C3%A9/1?x"},
        {PURGE_PREFIX, false, "", "/caf%C3%A9/1?xy"},
        {PURGE_TAG, true, "", "sport"},
        {PURGE_TAG, false, "", "new"},
        {PURGE_ALL, true, "", ""},
    };
    EACH (row, cases) {
        struct purge_list list;
        purge_list_init(&list, "site");
        int64_t before = stamp_now();
        int64_t stamp = 0;
        purge_list_add(
            &list,
            &(struct purge){row->kind, false, span_of(row->host), .text = span_of(row->text)},
            &stamp);
        struct purge_verdict verdict = purge_list_check(&list, KEY, TAGS, before);
        assert_for(row->text, verdict.purged == row->covers && verdict.as_of == stamp);
        assert_false(purge_list_check(&list, KEY, TAGS, stamp_now()).purged);
        purge_list_free(&list);
    }
}

static void first_soft_purge_counts_and_a_hard_one_wins(void **state UNUSED)
{
    struct purge_list list;
    purge_list_init(&list, "site");
    add(&list, PURGE_TAG, false, "news", 10);
    add(&list, PURGE_TAG, true, "news", 20);
    add(&list, PURGE_ALL, true, "", 30);
    assert_true(purge_list_check(&list, KEY, TAGS, 9).purged);
    struct purge_verdict verdict = purge_list_check(&list, KEY, TAGS, 10);
    assert_true(!verdict.purged && verdict.expired == 20);
    assert_int_equal(purge_list_check(&list, KEY, TAGS, 20).expired, 30);
    purge_list_free(&list);
}

static void repeat_keeps_one_record_with_the_later_stamp(void **state UNUSED)
{
    struct purge_list list;
    purge_list_init(&list, "site");
    add(&list, PURGE_TAG, false, "news", 10);
    add(&list, PURGE_TAG, false, "news", 30);
    add(&list, PURGE_TAG, false, "news", 20);
    assert_int_equal(list.count, 1);
    assert_true(purge_list_check(&list, KEY, TAGS, 25).purged);
    purge_list_free(&list);
}

static void record_retires_once_swept_and_old_or_one_too_many(void **state UNUSED)
{
    struct purge_list list;
    purge_list_init(&list, "site");
    for (int stamp = 1; stamp <= 10010; stamp++) {
        char prefix[16];
        (void)snprintf(prefix, sizeof prefix, "/%d", stamp);
        add(&list, PURGE_PREFIX, false, prefix, stamp);
    }
    static const int64_t steps[][3] = {{0, 20000, 0}, {5, 0, 5}, {500, 0, 10}, {500, 100, 100}};
    EACH (step, steps) {
        purge_list_retire(&list, (*step)[0], (*step)[1]);
        assert_int_equal(list.floor, (*step)[2]);
        assert_int_equal(list.count, 10010 - list.floor);
    }
    purge_list_free(&list);
}

static void long_records_retire_sooner(void **state UNUSED)
{
    struct purge_list list;
    purge_list_init(&list, "site");
    for (int stamp = 1; stamp <= 200; stamp++) {
        char target[32 * KIB];
        (void)snprintf(target, sizeof target, "/%032000d", stamp);
        add(&list, PURGE_URL, false, target, stamp);
    }
    purge_list_retire(&list, 200, 0);
    assert_in_range(list.count, 120, 4 * MIB / 32000);
    purge_list_free(&list);
}

static void a_rest_follows_a_long_sweep_unless_the_next_is_urgent(void **state UNUSED)
{
    struct purge_list list;
    purge_list_init(&list, "site");
    struct sweep sweep = {0};
    assert_false(sweep_begin(&sweep, &list, true));
    add(&list, PURGE_TAG, false, "a", 10);
    assert_true(sweep_begin(&sweep, &list, false));
    add(&list, PURGE_TAG, false, "b", 20);
    sweep_end_walk(&sweep, MINUTE);
    sweep_finish(&sweep);
    assert_int_equal(sweep.swept, 10);

    assert_true(sweep_begin(&sweep, &list, false));
    sweep.started -= MINUTE;
    sweep_end_walk(&sweep, MINUTE);
    sweep_finish(&sweep);
    add(&list, PURGE_TAG, false, "c", 30);
    assert_false(sweep_begin(&sweep, &list, false));
    assert_true(sweep_begin(&sweep, &list, true));
    purge_list_free(&list);
}

static void append_line(void *out, struct span site, const struct purge *purge, int64_t stamp)
{
    purge_line_append(out, site, purge, stamp);
}

static enum purge_file_health reread(struct span text, size_t *length)
{
    struct buffer copy = {0};
    purge_file_append_header(&copy, PURGE_FILE_NAME);
    enum purge_file_health health = purge_file_parse(text, append_line, &copy);
    *length = copy.length;
    if (health == PURGE_FILE_INTACT)
        assert_memory_equal(copy.data, text.data, copy.length);
    buffer_free(&copy);
    return health;
}

/* As the first release wrote it. */
#define FILE_TEXT                                                \
    "larder purges 1\n"                                          \
    "d5b136c2 1766224800000000 shop url hard a.example /a%20b\n" \
    "b2f74fc2 1766224800000001 shop tag soft  news\n"            \
    "27d1372e 1766224800000002 blog all hard  \n"

static void file_reads_back_up_to_its_last_whole_line(void **state UNUSED)
{
    size_t whole = 0;
    for (size_t end = strlen("larder purges 1\n"); end <= strlen(FILE_TEXT); end++) {
        size_t length;
        whole = FILE_TEXT[end - 1] == '\n' ? end : whole;
        assert_int_equal(reread(span_first(SPAN(FILE_TEXT), end), &length), PURGE_FILE_INTACT);
        assert_int_equal(length, whole);
    }
}

static void any_changed_byte_is_noticed(void **state UNUSED)
{
    size_t length;
    for (size_t i = 0; i < strlen(FILE_TEXT) - 1; i++) {
        char text[] = FILE_TEXT;
        text[i] ^= 0x10;
        assert_int_equal(reread(span_of(text), &length), PURGE_FILE_DAMAGED);
    }
    assert_int_equal(reread(SPAN(""), &length), PURGE_FILE_DAMAGED);
    assert_int_equal(reread(SPAN("larder purges 2\n"), &length), PURGE_FILE_NEWER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(purge_covers_older_objects_that_it_names),
        cmocka_unit_test(first_soft_purge_counts_and_a_hard_one_wins),
        cmocka_unit_test(repeat_keeps_one_record_with_the_later_stamp),
        cmocka_unit_test(record_retires_once_swept_and_old_or_one_too_many),
        cmocka_unit_test(long_records_retire_sooner),
        cmocka_unit_test(a_rest_follows_a_long_sweep_unless_the_next_is_urgent),
        cmocka_unit_test(file_reads_back_up_to_its_last_whole_line),
        cmocka_unit_test(any_changed_byte_is_noticed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
