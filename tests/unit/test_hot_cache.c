/* A thread's hot cache. The loop does not run during a test, so no entry expires. */
#include "store/ram/hot_cache.h"
#include "store/ram/ram.h"
#include "store/store.h"
#include "support.h"

static struct store *store;
static struct site_cache *cache;
static struct loop *loop;
static struct hot_cache *hot_cache;

static struct key the_key(void)
{
    return key_of(site_cache_hash_seed(cache), SPAN("http://a/hot"));
}

static void put(struct span head)
{
    struct object *object = object_create_inline(
        &(struct object_parts){.cache = cache, .key = the_key(), .head = head, .status = 200}, 0);
    assert_true(ram_begin_promotion(object, 0, 0));
    ram_commit_promotion(object);
    object_release(object);
}

static struct object *find_for(const char *fields)
{
    struct vary_matcher matcher = {.request = &(struct request){.fields = *FIELDS(fields)}};
    bool known;
    return site_cache_find(cache, the_key(), &matcher, &known);
}

static struct object *find(void)
{
    return find_for("Accept-Encoding: gzip\r\n");
}

/* Asks until the object has a reference besides the store's. Returns how often. */
static unsigned ask_until_hot(void)
{
    for (unsigned count = 1; count < 1000000; count++) {
        struct object *object = find();
        ram_count_hit(object);
        object_release(object);
        if (object->references > 1)
            return count;
    }
    fail();
    return 0;
}

static void stop(struct task *task)
{
    loop_stop(task->loop);
}

static int set_up(void **state UNUSED)
{
    store = store_create(&(struct cache_settings){.ram_policy = EVICT_LFU_CLASSIC}, NULL);
    cache = site_cache_create(store, "site");
    store_set_quotas(store, &cache, &(struct site_quota){.pooled = true, .limit = MIB}, 1, MIB);
    put(SPAN("HTTP/1.1 200 First\r\n"));
    loop = loop_create();
    hot_cache = hot_cache_create(loop);
    struct task task;
    task_init(&task, loop, stop);
    task_post(&task);
    loop_run(loop);
    return 0;
}

static int tear_down(void **state UNUSED)
{
    hot_cache_destroy(hot_cache);
    loop_destroy(loop);
    site_cache_release(cache);
    return store_destroy(store) ? 0 : -1;
}

static void hits_on_a_hot_object_do_not_write_to_it(void **state UNUSED)
{
    ask_until_hot();
    struct object *object = find();
    object_release(object);
    struct object before;
    memcpy(&before, object, sizeof before);
    for (int i = 0; i < 10; i++) {
        assert_ptr_equal(find(), object);
        ram_count_hit(object);
        assert_memory_equal(&before, object, sizeof before);
        object_release(object);
    }
}

static void a_removal_voids_the_entry_and_a_successor_is_found(void **state UNUSED)
{
    ask_until_hot();
    site_cache_invalidate(cache, the_key());
    assert_null(find());
    put(SPAN("HTTP/1.1 200 Second\r\n"));
    struct object *object = find();
    assert_true(span_equal(object_head(object), SPAN("HTTP/1.1 200 Second\r\n")));
    object_release(object);
}

/* As Larder 0.1 stored it, with no variant. */
static void a_coded_object_without_vary_is_only_for_those_who_accept_it(void **state UNUSED)
{
    site_cache_invalidate(cache, the_key());
    put(SPAN("HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n"));
    assert_null(find_for(""));
    ask_until_hot();
    assert_null(find_for(""));
    assert_null(find_for("Accept-Encoding: br\r\n"));
}

static void no_hit_is_lost(void **state UNUSED)
{
    unsigned requests = 1 + ask_until_hot();
    for (int i = 0; i < 50; i++, requests++) {
        struct object *object = find();
        ram_count_hit(object);
        object_release(object);
    }
    hot_cache_destroy(hot_cache);
    hot_cache = NULL;
    struct object *object = find();
    assert_int_equal(ram_frequency(object), requests);
    assert_int_equal(object->references, 2);
    object_release(object);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(hits_on_a_hot_object_do_not_write_to_it, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_removal_voids_the_entry_and_a_successor_is_found, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_coded_object_without_vary_is_only_for_those_who_accept_it,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(no_hit_is_lost, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
