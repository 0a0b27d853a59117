/* Tasks, timers, pauses and holdoffs. */
#include <unistd.h>

#include "base/holdoff.h"
#include "base/loop.h"
#include "support.h"

/* Each writes its letter to `trace` when it runs, and the letter z stops the loop. */
struct entry {
    char letter;
    struct task task;
    struct timer timer;
};

static struct loop *loop;
static struct buffer trace;

static void record(struct entry *entry)
{
    buffer_append_char(&trace, entry->letter);
    if (entry->letter == 'z')
        loop_stop(loop);
}

static void run_task(struct task *task)
{
    record(CONTAINER_OF(task, struct entry, task));
}

static void expire(struct timer *timer)
{
    record(CONTAINER_OF(timer, struct entry, timer));
}

static void prepare(struct entry *entries, const char *letters)
{
    loop = loop_create();
    assert_non_null(loop);
    for (size_t i = 0; letters[i]; i++) {
        entries[i].letter = letters[i];
        task_init(&entries[i].task, loop, run_task);
        timer_init(&entries[i].timer, loop, expire);
    }
}

static void run_and_expect(struct entry *entries, size_t count, const char *letters)
{
    loop_run(loop);
    for (size_t i = 0; i < count; i++)
        timer_destroy(&entries[i].timer);
    loop_destroy(loop);
    assert_built(&trace, letters);
}

static void tasks_run_once_and_in_order_unless_cancelled(void **state UNUSED)
{
    struct entry entries[4];
    prepare(entries, "abcz");
    static const size_t order[] = {2, 0, 1, 2, 0, 3};
    EACH (index, order)
        task_post(&entries[*index].task);
    task_cancel(&entries[1].task);
    run_and_expect(entries, 4, "caz");
}

static void timer_follows_its_last_setting(void **state UNUSED)
{
    struct entry entries[4];
    prepare(entries, "abcz");
    timer_set(&entries[0].timer, 0);
    timer_set(&entries[0].timer, HOUR);
    timer_set(&entries[1].timer, 0);
    timer_stop(&entries[1].timer);
    timer_set(&entries[2].timer, HOUR);
    timer_set(&entries[2].timer, 0);
    int64_t start = clock_steady();
    timer_set(&entries[3].timer, 1);
    timer_set(&entries[3].timer, 30);
    run_and_expect(entries, 4, "cz");
    assert_true(clock_steady() - start >= 30);
}

static void task_that_posts_itself_does_not_starve_timers(void **state UNUSED)
{
    struct entry entries[2];
    prepare(entries, "az");
    task_init(&entries[0].task, loop, task_post);
    task_post(&entries[0].task);
    timer_set(&entries[1].timer, 1);
    run_and_expect(entries, 2, "z");
}

static sem_t answered;

static void answer(struct task *task UNUSED)
{
    sem_post(&answered);
}

static void no_post_from_another_thread_is_lost(void **state UNUSED)
{
    struct task task;
    prepare(NULL, "");
    sem_init(&answered, 0, 0);
    task_init(&task, loop, answer);
    assert_true(loop_start(loop, "test"));
    for (int i = 0; i < 500; i++) {
        task_post(&task);
        assert_int_equal(sem_timedwait(&answered, &(struct timespec){time(NULL) + 60, 0}), 0);
    }
    loop_stop(loop);
    loop_destroy(loop);
}

static void loop_is_inaccessible_only_while_another_thread_runs_it(void **state UNUSED)
{
    struct pause pause;
    prepare(NULL, "");
    pause_init(&pause, loop, NULL);
    assert_true(loop_is_accessible(loop));
    assert_true(loop_start(loop, "test"));
    loop_await_tasks(loop);
    assert_false(loop_is_accessible(loop));
    pause_request(&pause);
    pause_await(&pause);
    assert_true(loop_is_accessible(loop));
    pause_end(&pause);
    loop_await_tasks(loop);
    assert_false(loop_is_accessible(loop));
    loop_stop(loop);
    assert_true(loop_is_accessible(loop));
    loop_destroy(loop);
}

static void holdoff_allows_one_try_until_it_is_over(void **state UNUSED)
{
    struct holdoff holdoff = {0};
    assert_false(holdoff_is_active(&holdoff));
    assert_true(holdoff_try(&holdoff, HOUR));
    assert_false(holdoff_try(&holdoff, 0));
    assert_true(holdoff_is_active(&holdoff));
    assert_true(holdoff_set(&holdoff, 0));
    assert_false(holdoff_is_active(&holdoff));
    assert_false(holdoff_set(&holdoff, 1));
    usleep(2000);
    assert_true(holdoff_try(&holdoff, HOUR));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tasks_run_once_and_in_order_unless_cancelled),
        cmocka_unit_test(timer_follows_its_last_setting),
        cmocka_unit_test(task_that_posts_itself_does_not_starve_timers),
        cmocka_unit_test(no_post_from_another_thread_is_lost),
        cmocka_unit_test(loop_is_inaccessible_only_while_another_thread_runs_it),
        cmocka_unit_test(holdoff_allows_one_try_until_it_is_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
