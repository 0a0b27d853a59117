/* Running out of memory at any point fails the load, and never yields part of a configuration.
 * The linker's --wrap sends the library's allocations here. */
#include "test_config_support.h"

void *real_calloc(size_t count, size_t size) __asm__("__real_calloc");
void *real_realloc(void *memory, size_t size) __asm__("__real_realloc");
void *real_reallocarray(void *memory, size_t count, size_t size) __asm__("__real_reallocarray");
void *failing_calloc(size_t count, size_t size) __asm__("__wrap_calloc");
void *failing_realloc(void *memory, size_t size) __asm__("__wrap_realloc");
void *failing_reallocarray(void *memory, size_t count, size_t size) __asm__("__wrap_reallocarray");

/* The one allocation that takes this to zero fails. */
static long countdown;

void *failing_calloc(size_t count, size_t size)
{
    return --countdown == 0 ? NULL : real_calloc(count, size);
}

void *failing_realloc(void *memory, size_t size)
{
    return --countdown == 0 ? NULL : real_realloc(memory, size);
}

void *failing_reallocarray(void *memory, size_t count, size_t size)
{
    return --countdown == 0 ? NULL : real_reallocarray(memory, count, size);
}

static void fail_each_allocation(struct span contents)
{
    write_file(TEST_FILE, contents);
    for (long victim = 1;; victim++) {
        char room[4096];
        struct buffer errors = BUFFER_IN(room);
        countdown = victim;
        struct config *config = config_load(TEST_FILE, &errors);
        if (countdown > 0) {
            countdown = 0;
            assert_true(victim > 1);
            config_free(config);
            return;
        }
        assert_null(config);
        assert_non_null(strstr(buffer_string(&errors), "out of memory"));
    }
}

static void test_valid_file(void **state UNUSED)
{
    fail_each_allocation(SPAN("[server]\nlisten = 80, unix:s\naccess_log = a.log\n"
                              "[defaults]\norigin_ca = t.ini\nignore_query = a, b\n"
                              "[site a]\norigin = unix:o\n[site a /*]\nttl = 1\n"
                              "[site b]\nhosts = *.b, c\norigin = http://o\norigin_host = h\n"));
}

static void test_invalid_file(void **state UNUSED)
{
    fail_each_allocation(
        SPAN("x\n[sever]\nlisen = 80\n[site a]\ncache = x\n[site b]\nhosts = a\n[site c /]\n"));
}

static void test_utf16_file(void **state UNUSED)
{
    fail_each_allocation(SPAN("\xFF\xFE;\0\n\0"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_valid_file),
        cmocka_unit_test(test_invalid_file),
        cmocka_unit_test(test_utf16_file),
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
