/* Assertions and the mutexes that they can ask about. Each failure happens in a child process. */
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/mutex.h"
#include "support.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

/* Returns whether the action aborted, having written `message` on standard error. */
static bool aborts_saying(void (*action)(void), const char *message)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(ends[1], STDERR_FILENO);
        action();
        _exit(0);
    }
    close(ends[1]);
    char said[512] = "";
    assert_true(read(ends[0], said, sizeof said - 1) >= 0);
    close(ends[0]);
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    return WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT && strstr(said, message);
}

static void fail_assertion(void)
{
    ASSERT(getpid() == 0);
}

static void a_failed_assertion_names_its_place_and_condition(void **state UNUSED)
{
    assert_true(aborts_saying(fail_assertion, "test_assert.c:"));
    assert_true(aborts_saying(fail_assertion, "assertion failed: getpid() == 0\n"));
}

static void *expect_lock(void *unused UNUSED)
{
    ASSERT_LOCKED(&mutex);
    return NULL;
}

static void expect_lock_of_this_thread(void)
{
    mutex_lock(&mutex);
    expect_lock(NULL);
}

static void expect_lock_of_another_thread(void)
{
    pthread_t thread;
    mutex_lock(&mutex);
    if (pthread_create(&thread, NULL, expect_lock, NULL) == 0)
        pthread_join(thread, NULL);
}

static void expect_released_lock(void)
{
    mutex_lock(&mutex);
    mutex_unlock(&mutex);
    expect_lock(NULL);
}

static void only_the_checked_build_asserts_who_holds_a_lock(void **state UNUSED)
{
#ifdef CHECKED_BUILD
    bool checked = true;
#else
    bool checked = false;
#endif
    assert_false(aborts_saying(expect_lock_of_this_thread, ""));
    assert_int_equal(aborts_saying(expect_lock_of_another_thread, "mutex_is_held"), checked);
    assert_int_equal(aborts_saying(expect_released_lock, "mutex_is_held"), checked);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_failed_assertion_names_its_place_and_condition),
        cmocka_unit_test(only_the_checked_build_asserts_who_holds_a_lock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
