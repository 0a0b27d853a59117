/* A reload that runs out of memory never puts new settings in force without the purge that they
 * call for. The linker's --wrap sends the library's allocations and purges here. */
#include "test_config_support.h"

#include "proxy/config/manager.h"

#define SITE "[cache]\ndir = state\n[site a]\norigin = unix:o\n"

void *real_malloc(size_t size) __asm__("__real_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__real_calloc");
void *real_realloc(void *memory, size_t size) __asm__("__real_realloc");
bool real_purge(struct site_cache *cache,
                const struct purge *purge) __asm__("__real_site_cache_purge");
void *failing_malloc(size_t size) __asm__("__wrap_malloc");
void *failing_calloc(size_t count, size_t size) __asm__("__wrap_calloc");
void *failing_realloc(void *memory, size_t size) __asm__("__wrap_realloc");
bool watched_purge(struct site_cache *cache,
                   const struct purge *purge) __asm__("__wrap_site_cache_purge");

/* The one allocation that takes this to zero fails. */
static _Thread_local long countdown;

static unsigned purges_made;
static unsigned purges_failed;

void *failing_malloc(size_t size)
{
    return --countdown == 0 ? NULL : real_malloc(size);
}

void *failing_calloc(size_t count, size_t size)
{
    return --countdown == 0 ? NULL : real_calloc(count, size);
}

void *failing_realloc(void *memory, size_t size)
{
    return --countdown == 0 ? NULL : real_realloc(memory, size);
}

bool watched_purge(struct site_cache *cache, const struct purge *purge)
{
    bool made = real_purge(cache, purge);
    if (purge->kind == PURGE_PREFIX) {
        purges_made += made;
        purges_failed += !made;
    }
    return made;
}

static bool reload(struct config_manager *manager)
{
    struct config_errors errors = {0};
    purges_made = 0;
    bool done = config_manager_reload(manager, SPAN(""), &errors) == CHANGE_DONE;
    errors_free(&errors);
    return done;
}

static struct proxy *start(struct config_manager *manager)
{
    struct config_errors errors = {0};
    struct buffer error_text = {0};
    write_file(TEST_FILE, SPAN(SITE));
    struct config *config = config_manager_load(manager, TEST_FILE, SPAN(""), &errors);
    assert_non_null(config);
    struct proxy *proxy = proxy_create(config, 1, -1, &error_text);
    assert_non_null(proxy);
    assert_true(config_manager_start(manager, proxy, config, &error_text));
    assert_true(config_manager_purge_at_start(manager));
    errors_free(&errors);
    return proxy;
}

static void test_a_change_is_refused_unless_its_purge_is_made(void **state UNUSED)
{
    assert_true(origin_library_start());
    struct config_manager manager = {0};
    struct proxy *proxy = start(&manager);
    bool has_failed = true;
    for (long victim = 1; has_failed; victim++) {
        uint64_t number = proxy->generation->number;
        write_file(TEST_FILE, SPAN(SITE "bypass_cookies = session\n"));
        countdown = victim;
        bool done = reload(&manager);
        has_failed = countdown <= 0;
        countdown = 0;
        if (!done) {
            assert_int_equal(proxy->generation->number, number);
            assert_true(proxy->generation->tenants[0]->oldest_storable_generation <= number);
            assert_true(reload(&manager));
        }
        assert_int_equal(purges_made, 1);
        write_file(TEST_FILE, SPAN(SITE));
        assert_true(reload(&manager));
    }
    assert_true(purges_failed > 0);
    assert_true(proxy_destroy(proxy));
    config_manager_free(&manager);
    origin_library_stop();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_change_is_refused_unless_its_purge_is_made),
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
