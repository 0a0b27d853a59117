/* Work on other threads: on a loop's and on a pool's. */
#include <unistd.h>

#include "base/offload.h"
#include "support.h"

/* Its work waits for `release`, so that a test decides when it ends. */
struct item {
    struct offload offload;
    sem_t begun;
    sem_t release;
    pthread_t worker;
    atomic_bool worked;
    int done_count;
    bool discarded;
};

static struct loop *loop;
static struct loop *helper;

static void await(sem_t *semaphore)
{
    assert_int_equal(sem_timedwait(semaphore, &(struct timespec){time(NULL) + 60, 0}), 0);
}

static void work(struct offload *offload)
{
    struct item *item = CONTAINER_OF(offload, struct item, offload);
    item->worker = pthread_self();
    sem_post(&item->begun);
    sem_wait(&item->release);
    item->worked = true;
}

static void done(struct offload *offload)
{
    CONTAINER_OF(offload, struct item, offload)->done_count++;
    loop_stop(loop);
}

static void discard(struct offload *offload)
{
    CONTAINER_OF(offload, struct item, offload)->discarded = true;
}

static struct offload *prepare(struct item *item, unsigned releases)
{
    *item = (struct item){.offload = {.work = work, .done = done, .loop = loop}};
    sem_init(&item->begun, 0, 0);
    sem_init(&item->release, 0, releases);
    return &item->offload;
}

static void expect_result(struct item *item)
{
    assert_true(item->offload.pending);
    loop_run(loop);
    assert_true(item->worked);
    assert_false(pthread_equal(item->worker, pthread_self()));
    assert_int_equal(item->done_count, 1);
    assert_false(item->offload.pending);
}

static void stop_loop(struct task *task)
{
    loop_stop(task->loop);
}

static void run_posted_tasks(void)
{
    struct task last;
    task_init(&last, loop, stop_loop);
    task_post(&last);
    loop_run(loop);
}

static size_t count_threads(struct offload_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    size_t count = pool->thread_count;
    pthread_mutex_unlock(&pool->lock);
    return count;
}

static void result_comes_back_from_a_loop(void **state UNUSED)
{
    struct item item;
    offload_to_loop(prepare(&item, 1), helper);
    expect_result(&item);
}

static void prepared_work_waits_for_its_task(void **state UNUSED)
{
    struct item item;
    struct task *start = offload_prepare(prepare(&item, 1), helper);
    loop_await_tasks(helper);
    assert_false(item.worked);
    task_post(start);
    expect_result(&item);
}

static void cancelling_waits_for_a_running_loop_and_drops_the_result(void **state UNUSED)
{
    struct item item;
    offload_to_loop(prepare(&item, 1), helper);
    offload_cancel(&item.offload);
    assert_true(item.worked);
    run_posted_tasks();
    assert_int_equal(item.done_count, 0);
}

static void cancelling_drops_work_for_a_stopped_loop(void **state UNUSED)
{
    struct item item;
    loop_stop(helper);
    offload_to_loop(prepare(&item, 1), helper);
    offload_cancel(&item.offload);
    assert_false(item.worked || item.offload.pending || item.offload.work_task.queued);
}

static void pool_starts_a_thread_at_first_use_and_keeps_it(void **state UNUSED)
{
    struct offload_pool pool = OFFLOAD_POOL("test", 4, true);
    struct item item;
    assert_int_equal(count_threads(&pool), 0);
    assert_true(offload_to_pool(prepare(&item, 1), &pool));
    expect_result(&item);
    assert_int_equal(count_threads(&pool), 1);
    offload_pool_stop(&pool, NULL);
}

static void stuck_work_delays_no_other_and_idle_threads_exit(void **state UNUSED)
{
    struct offload_pool pool = OFFLOAD_POOL("test", SIZE_MAX, false);
    struct item stuck;
    struct item other;
    prepare(&stuck, 0)->done = NULL;
    assert_true(offload_to_pool(&stuck.offload, &pool));
    assert_true(offload_to_pool(prepare(&other, 1), &pool));
    expect_result(&other);
    assert_false(stuck.worked);
    sem_post(&stuck.release);
    for (int tries = 0; tries < 60000 && count_threads(&pool) > 0; tries++)
        usleep(1000);
    assert_int_equal(count_threads(&pool), 0);
    assert_true(stuck.worked);
}

/* While the default stack is larger than the address space, no thread can start. */
static void set_default_stack(size_t size)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    assert_int_equal(pthread_attr_setstacksize(&attributes, size), 0);
    assert_int_equal(pthread_setattr_default_np(&attributes), 0);
    pthread_attr_destroy(&attributes);
}

static void without_a_new_thread_work_queues_only_behind_a_kept_one(void **state UNUSED)
{
    struct offload_pool empty = OFFLOAD_POOL("test", 4, true);
    struct offload_pool kept = OFFLOAD_POOL("test", 4, true);
    struct offload_pool unkept = OFFLOAD_POOL("test", 4, false);
    struct item busy[2];
    struct item item;
    prepare(&busy[0], 0)->done = NULL;
    prepare(&busy[1], 0)->done = NULL;
    assert_true(offload_to_pool(&busy[0].offload, &kept));
    assert_true(offload_to_pool(&busy[1].offload, &unkept));

    set_default_stack(SIZE_MAX / 4 + 1);
    assert_false(offload_to_pool(prepare(&item, 1), &empty));
    assert_false(offload_to_pool(&item.offload, &unkept));
    assert_false(item.offload.pending);
    assert_true(offload_to_pool(&item.offload, &kept));
    set_default_stack(8 * MIB);

    sem_post(&busy[0].release);
    sem_post(&busy[1].release);
    expect_result(&item);
    assert_int_equal(count_threads(&kept), 1);
    offload_pool_stop(&kept, NULL);
    offload_pool_stop(&unkept, NULL);
}

struct release {
    struct task task;
    struct offload_pool *pool;
    struct item *item;
};

static void release_once_stopping(struct task *task)
{
    struct release *release = CONTAINER_OF(task, struct release, task);
    for (bool stopping = false; !stopping; usleep(1000)) {
        pthread_mutex_lock(&release->pool->lock);
        stopping = release->pool->stopping;
        pthread_mutex_unlock(&release->pool->lock);
    }
    sem_post(&release->item->release);
}

static void stopping_a_pool_finishes_running_work_and_discards_the_queue(void **state UNUSED)
{
    struct offload_pool pool = OFFLOAD_POOL("test", 1, true);
    struct item running;
    struct item queued;
    assert_true(offload_to_pool(prepare(&running, 0), &pool));
    assert_true(offload_to_pool(prepare(&queued, 1), &pool));
    await(&running.begun);
    struct release release = {.pool = &pool, .item = &running};
    task_init(&release.task, helper, release_once_stopping);
    task_post(&release.task);
    offload_pool_stop(&pool, discard);
    loop_await_tasks(helper);
    assert_true(running.worked && !running.discarded);
    assert_true(queued.discarded && !queued.worked);
    offload_cancel(&running.offload);
    run_posted_tasks();
    assert_int_equal(running.done_count, 0);
}

static int create_loops(void **state UNUSED)
{
    loop = loop_create();
    helper = loop_create();
    return loop && helper && loop_start(helper, "helper") ? 0 : -1;
}

static int destroy_loops(void **state UNUSED)
{
    loop_stop(helper);
    loop_destroy(helper);
    loop_destroy(loop);
    return 0;
}

#define WITH_LOOPS(test) cmocka_unit_test_setup_teardown(test, create_loops, destroy_loops)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_LOOPS(result_comes_back_from_a_loop),
        WITH_LOOPS(prepared_work_waits_for_its_task),
        WITH_LOOPS(cancelling_waits_for_a_running_loop_and_drops_the_result),
        WITH_LOOPS(cancelling_drops_work_for_a_stopped_loop),
        WITH_LOOPS(pool_starts_a_thread_at_first_use_and_keeps_it),
        WITH_LOOPS(stuck_work_delays_no_other_and_idle_threads_exit),
        WITH_LOOPS(without_a_new_thread_work_queues_only_behind_a_kept_one),
        WITH_LOOPS(stopping_a_pool_finishes_running_work_and_discards_the_queue),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
