/* The RAM tier's accounts and memory, under random work. The test plays the housekeeper's part. */
#include <stdio.h>

#include "store/memory/slabs.h"
#include "store/private.h"
#include "store/purges/stamp.h"
#include "store/ram/partition_eviction.h"
#include "support.h"

#define SITES 3
#define SLOTS 4
#define RAM (3 * MIB)

struct fill {
    struct object *object; /* or NULL */
    struct object *replaced;
    uint64_t length;
};

static struct world {
    uint64_t seed;
    unsigned quota_changes;
    struct store *store;
    struct site_cache *caches[SITES];
    struct fill fills[SLOTS];
    struct object *being_sent[SLOTS];
} world;

static size_t below(size_t bound)
{
    return random_below(&world.seed, bound);
}

static void finish_resizing(void)
{
    for (size_t i = 0; i < SITES; i++) {
        while (partition_relocate(world.caches[i]))
            continue;
    }
    for (size_t i = 0; i < SITES; i++) {
        while (partition_shrink(world.caches[i]))
            continue;
    }
}

static void change_quotas(void)
{
    struct site_quota quotas[SITES];
    uint64_t pool = RAM;
    world.quota_changes++;
    for (size_t i = 0; i < SITES; i++) {
        quotas[i] = (struct site_quota){.pooled = below(3), .limit = (1 + below(7)) * RAM / 24};
        pool -= quotas[i].pooled ? 0 : quotas[i].limit;
    }
    for (size_t i = 0; i < SITES; i++) {
        if (!quotas[i].pooled)
            continue;
        quotas[i].minimum = below(2) * quotas[i].limit / 2;
        quotas[i].limit = below(2) ? pool : quotas[i].limit;
    }
    store_set_quotas(world.store, world.caches, quotas, SITES, pool);
}

static void create_world(enum evict_policy policy)
{
    world =
        (struct world){.seed = policy,
                       .store = store_create(&(struct cache_settings){.ram_policy = policy}, NULL)};
    for (size_t i = 0; i < SITES; i++)
        world.caches[i] = site_cache_create(world.store, "site");
}

static bool end_world(void)
{
    for (size_t i = 0; i < SITES; i++)
        site_cache_release(world.caches[i]);
    return store_destroy(world.store);
}

static char letter_of(const struct object *object)
{
    return object_key(object).data[object->key_length - 1];
}

static void assert_intact(const struct object *object)
{
    struct span body = object_inline_body(object);
    assert_true(body.length == 0 || (body.data[0] == letter_of(object) &&
                                     memcmp(body.data, body.data + 1, body.length - 1) == 0));
}

static struct key key_for(struct site_cache *cache, size_t number, char text[32])
{
    (void)snprintf(text, 32, "http://a/%zu", number);
    return key_of(site_cache_hash_seed(cache), span_of(text));
}

static struct object *find(struct site_cache *cache, size_t number)
{
    char text[32];
    bool known;
    struct object *object =
        site_cache_find(cache, key_for(cache, number, text),
                        &(struct vary_matcher){.request = &(struct request){0}}, &known);
    if (object) {
        assert_intact(object);
        ram_count_hit(object);
    }
    return object;
}

static void end_fill(struct fill *fill, bool whole)
{
    if (!fill->object)
        return;
    body_end(fill->object->body, whole ? BODY_WHOLE : BODY_CUT);
    if (whole)
        ram_commit(fill->object, fill->replaced);
    else
        ram_abandon(fill->object);
    object_release(fill->object);
    object_release(fill->replaced);
    fill->object = NULL;
}

static void begin_fill(struct fill *fill, struct site_cache *cache, size_t number, uint64_t length)
{
    char text[32];
    struct object_parts parts = {.cache = cache,
                                 .key = key_for(cache, number, text),
                                 .head = SPAN("HTTP/1.1 200 OK\r\n"),
                                 .fetch_stamp = stamp_now()};
    bool declared = number % 4 != 0;
    struct body *body = body_create(NULL);
    body_expect_length(body, declared ? (int64_t)length : LENGTH_UNKNOWN);
    *fill = (struct fill){object_create(&parts, body), find(cache, number), length};
    body_release(body);
    if (!ram_reserve(fill->object, fill->replaced, declared ? length : 0, 0))
        end_fill(fill, false);
}

static void continue_fill(struct fill *fill)
{
    static char bytes[64 * KIB];
    uint64_t arrived = object_progress(fill->object).arrived;
    size_t count = MIN(fill->length - arrived, sizeof bytes);
    memset(bytes, letter_of(fill->object), count);
    if (!ram_reserve(fill->object, fill->replaced, arrived + count, 0))
        end_fill(fill, false);
    else if (body_append(fill->object->body, (struct span){bytes, count}) &&
             arrived + count == fill->length)
        end_fill(fill, true);
}

static void purge_some(struct site_cache *cache)
{
    char prefix[32];
    (void)snprintf(prefix, sizeof prefix, "/%zu", below(30));
    assert_true(
        site_cache_purge(cache, &(struct purge){PURGE_PREFIX, below(2), .text = span_of(prefix)}));
    if (below(2))
        site_cache_for_each(cache, NULL, NULL);
}

static void do_something(void)
{
    struct site_cache *cache = world.caches[below(SITES)];
    struct fill *fill = &world.fills[below(SLOTS)];
    struct object **sent = &world.being_sent[below(SLOTS)];
    size_t number = below(1 + below(3000));
    size_t choice = below(1000);
    char text[32];
    if (choice < 3) {
        change_quotas();
    } else if (choice < 10) {
        purge_some(cache);
    } else if (choice < 20) {
        end_fill(fill, false);
    } else if (choice < 40) {
        site_cache_invalidate(cache, key_for(cache, number, text));
    } else if (choice < 60) {
        (void)(partition_relocate(cache) || partition_shrink(cache));
    } else if (choice < 200) {
        object_release(*sent);
        *sent = find(cache, number);
    } else if (fill->object) {
        continue_fill(fill);
    } else {
        begin_fill(fill, cache, number, below(below(40) ? 3 * KIB : 600 * KIB));
    }
}

/* After any step, each partition is charged what its sites are. A partition stays within its limit,
 * unless a new quota has left it over, and then it gets no further over. */
static void step_within_limits(void)
{
    struct partition *partitions[SITES + 1] = {&world.store->ram.pool};
    uint64_t before[SITES + 1] = {world.store->ram.pool.charged};
    for (size_t i = 0; i < SITES; i++) {
        partitions[i + 1] = &world.caches[i]->own;
        before[i + 1] = world.caches[i]->own.charged;
    }
    unsigned quota_changes = world.quota_changes;
    do_something();

    uint64_t expected[SITES + 1] = {0};
    for (size_t i = 0; i < SITES; i++)
        expected[world.caches[i]->quota.pooled ? 0 : i + 1] += world.caches[i]->account.used;
    for (size_t i = 0; i <= SITES; i++) {
        assert_int_equal(partitions[i]->charged, expected[i]);
        if (quota_changes == world.quota_changes)
            assert_in_range(expected[i], 0, MAX(partitions[i]->limit, before[i]));
    }
}

static void finish_everything(void)
{
    for (size_t i = 0; i < SLOTS; i++) {
        end_fill(&world.fills[i], false);
        object_release(world.being_sent[i]);
        world.being_sent[i] = NULL;
    }
}

/* When nothing is being filled or sent, a site is charged for just what it stores. */
static void assert_accounts_add_up(void)
{
    uint64_t pooled = 0;
    for (size_t i = 0; i < SITES; i++) {
        struct site_cache *cache = world.caches[i];
        uint64_t bytes = 0;
        for (size_t slot = 0; slot < cache->object_count; slot++) {
            struct object *object = cache->objects[slot];
            assert_true(object->slot == slot &&
                        partition_policy_of(object) == partition_of(cache)->evict);
            assert_ptr_equal(index_same_variant(world.store->ram.index, object), object);
            bytes +=
                object_footprint(object) + (object->body ? body_footprint(object->body, 0) : 0);
        }
        assert_int_equal(cache->account.used, bytes);
        assert_int_equal(cache->own.charged, cache->quota.pooled ? 0 : bytes);
        assert_int_equal(cache->misplaced, 0);
        assert_in_range(cache->quota.pooled ? bytes : partition_bytes(&cache->own), 0,
                        cache->quota.limit);
        pooled += cache->quota.pooled ? bytes : 0;
    }
    assert_int_equal(world.store->ram.pool.charged, pooled);
    assert_in_range(partition_bytes(&world.store->ram.pool), 0, world.store->ram.pool.limit);
}

static void accounts_add_up_and_return_to_zero(void **state UNUSED)
{
    for (enum evict_policy policy = 0; policy < EVICT_POLICY_COUNT; policy++) {
        create_world(policy);
        change_quotas();
        uint64_t evictions = 0;
        for (int round = 0; round < 20; round++) {
            for (int step = 0; step < 1000; step++)
                step_within_limits();
            finish_everything();
            finish_resizing();
            assert_accounts_add_up();
        }
        store_set_quotas(world.store, NULL, NULL, 0, RAM);
        for (size_t i = 0; i < SITES; i++) {
            while (partition_shrink(world.caches[i]))
                continue;
            assert_int_equal(world.caches[i]->account.used + world.caches[i]->own.charged, 0);
            evictions += world.caches[i]->evictions;
        }
        assert_int_equal(world.store->ram.pool.charged, 0);
        assert_int_equal(runs_count(), 0);
        assert_true(evictions > 100);
        assert_true(end_world());
    }
}

static void put(struct site_cache *cache, size_t number, uint64_t length)
{
    struct fill fill;
    for (begin_fill(&fill, cache, number, length); fill.object;)
        continue_fill(&fill);
}

static void pool_spares_what_is_on_its_way_to_a_static_share(void **state UNUSED)
{
    create_world(EVICT_LRU);
    struct site_quota quotas[] = {{true, .limit = RAM}, {true, .limit = RAM}};
    store_set_quotas(world.store, world.caches, quotas, 2, RAM);
    for (size_t number = 0; number < 100; number++)
        put(world.caches[0], number, KIB);
    quotas[0] = (struct site_quota){.limit = RAM};
    store_set_quotas(world.store, world.caches, quotas, 2, RAM);
    for (size_t number = 0; number < 100; number++)
        put(world.caches[1], number, 100 * KIB);
    assert_true(world.caches[1]->evictions > 50);
    assert_int_equal(world.caches[0]->object_count, 100);
    assert_true(end_world());
}

static void holes_are_filled_but_an_object_in_use_stays(void **state UNUSED)
{
    create_world(EVICT_LFU);
    struct site_cache *cache = world.caches[0];
    store_set_quotas(world.store, &cache, &(struct site_quota){.limit = 64 * MIB}, 1, 0);
    for (size_t number = 0; number < 8000; number++)
        put(cache, number, KIB + number % 3 * 100);
    size_t full = runs_count();
    struct object *being_sent = find(cache, 0);
    char text[32];
    for (size_t number = 0; number < 8000; number++) {
        if (number % 10 != 0)
            site_cache_invalidate(cache, key_for(cache, number, text));
    }
    assert_in_range(runs_count(), full / 10, full / 4);
    assert_true(ram_contains(being_sent));
    object_release(being_sent);
    for (size_t number = 0; number < 8000; number += 10) {
        struct object *object = find(cache, number);
        assert_non_null(object);
        object_release(object);
    }
    assert_true(end_world());
    assert_int_equal(runs_count(), 0);
}

static void what_is_never_released_shows_at_the_end(void **state UNUSED)
{
    create_world(EVICT_LFU);
    site_cache_retain(world.caches[0]);
    assert_false(end_world());

    create_world(EVICT_LFU);
    account_charge(&world.caches[0]->account, 1);
    assert_false(end_world());
}

static void slot_of_any_size_is_its_own_and_wastes_little(void **state UNUSED)
{
    for (size_t size = SLAB_ITEM_HEADER; size <= SLAB_ITEM_LIMIT; size += 8) {
        char *first = memset(slab_allocate(size), 1, size);
        char *second = memset(slab_allocate(size), 2, size);
        assert_true(first[size - 1] == 1 && first + size <= second);
        assert_in_range(slab_footprint(size), size, size + size / 12 + 16);
        slab_free(first);
        slab_free(second);
    }
    assert_int_equal(runs_count(), 0);
}

/* The linker's --wrap sends the library's calls here. */
void *real_malloc(size_t size) __asm__("__real_malloc");
void *failing_malloc(size_t size) __asm__("__wrap_malloc");
void count_line(const char *format, ...) __asm__("__wrap_log_line");

static bool out_of_memory;
static unsigned lines_logged;

void *failing_malloc(size_t size)
{
    return out_of_memory ? NULL : real_malloc(size);
}

void count_line(const char *format UNUSED, ...)
{
    lines_logged++;
}

static void purges_that_fail_are_logged_but_not_each_one(void **state UNUSED)
{
    const struct purge all = {.kind = PURGE_ALL};
    create_world(EVICT_LFU);
    lines_logged = 0;
    assert_true(site_cache_purge(world.caches[0], &all));
    assert_int_equal(lines_logged, 0);

    out_of_memory = true;
    for (int i = 0; i < 100; i++)
        assert_false(site_cache_purge(world.caches[0], &all));
    out_of_memory = false;
    assert_in_range(lines_logged, 1, 10);
    assert_true(end_world());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(accounts_add_up_and_return_to_zero),
        cmocka_unit_test(pool_spares_what_is_on_its_way_to_a_static_share),
        cmocka_unit_test(holes_are_filled_but_an_object_in_use_stays),
        cmocka_unit_test(what_is_never_released_shows_at_the_end),
        cmocka_unit_test(slot_of_any_size_is_its_own_and_wastes_little),
        cmocka_unit_test(purges_that_fail_are_logged_but_not_each_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
