/* What idle runs cost, by the kernel's count of their pages. */
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "store/memory/runs.h"
#include "support.h"

#define SMALL (RUN_SIZE / 4)
#define SMALL_COUNT 256
#define FULL_COUNT (SMALL_COUNT / 4)

static size_t resident_bytes(void *const *runs, size_t count)
{
    size_t page = (size_t)getpagesize();
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        unsigned char present[RUN_SIZE / (4 * KIB)];
        assert_int_equal(mincore(runs[i], RUN_SIZE, present), 0);
        for (size_t j = 0; j < RUN_SIZE / page; j++)
            bytes += (present[j] & 1) * page;
    }
    return bytes;
}

/* Full runs take the place of as many bytes of small ones, and so use the same addresses. */
static void check_turnover(void (*free_run)(void *run, size_t size), size_t expected)
{
    void *small[SMALL_COUNT], *full[FULL_COUNT];
    for (size_t i = 0; i < SMALL_COUNT; i++)
        small[i] = memset(run_allocate(SMALL), 's', SMALL);
    size_t before = resident_bytes(small, SMALL_COUNT);
    for (size_t i = 0; i < SMALL_COUNT; i++)
        free_run(small[i], SMALL);
    for (size_t i = 0; i < FULL_COUNT; i++)
        full[i] = memset(run_allocate(expected), 'f', RUN_SIZE);
    assert_in_range(resident_bytes(small, SMALL_COUNT), 0, before + MIB);

    for (size_t i = 0; i < FULL_COUNT; i++)
        free_run(full[i], RUN_SIZE);
    while (runs_trim())
        continue;
    assert_int_equal(resident_bytes(small, SMALL_COUNT), 0);
}

static void memory_does_not_grow_while_much_is_idle(void **state UNUSED)
{
    static const size_t expectations[] = {RUN_SIZE, KIB};
    EACH (expected, expectations) {
        check_turnover(run_free, *expected);
        check_turnover(run_free_dirty, *expected);
    }
}

static void a_dirty_run_comes_back_without_its_pages(void **state UNUSED)
{
    void *run = memset(run_allocate(RUN_SIZE), 'r', RUN_SIZE);
    run_free_dirty(run, RUN_SIZE);
    assert_ptr_equal(run_allocate(RUN_SIZE), run);
    assert_int_equal(resident_bytes(&run, 1), 0);
    run_free(run, RUN_SIZE);
}

/* ASan makes mlock() do nothing. */
static char *free_dirty_while_locked(void)
{
    char *run = memset(run_allocate(RUN_SIZE), 'r', RUN_SIZE);
    assert_int_equal(syscall(SYS_mlock, run, 1), 0);
    run_free_dirty(run, RUN_SIZE);
    return run;
}

static void a_dirty_run_that_keeps_its_pages_never_comes_back(void **state UNUSED)
{
    char *trimmed = free_dirty_while_locked();
    while (runs_trim())
        continue;
    char *waiting = free_dirty_while_locked();
    assert_null(run_allocate(RUN_SIZE));
    char *run = run_allocate(RUN_SIZE);
    assert_true(run && run != trimmed && run != waiting);
    run_free(run, RUN_SIZE);
    assert_int_equal(runs_count(), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(memory_does_not_grow_while_much_is_idle),
        cmocka_unit_test(a_dirty_run_comes_back_without_its_pages),
        cmocka_unit_test(a_dirty_run_that_keeps_its_pages_never_comes_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
