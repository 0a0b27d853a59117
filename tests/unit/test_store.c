/* The RAM tier's accounts and memory, under random work. The test plays the housekeeper's part. */
#include <stdio.h>

#include "store/memory/slabs.h"
#include "store/purges/stamp.h"
#include "store/ram.h"
#include "support.h"

#define SHELVES 3
#define SLOTS 4
#define RAM (3 * MIB)

struct filling {
    struct object *object; /* or NULL */
    struct object *predecessor;
    uint64_t length;
};

static struct world {
    uint64_t seed;
    unsigned arrangements;
    struct store *store;
    struct shelf *shelves[SHELVES];
    struct filling fillings[SLOTS];
    struct object *being_sent[SLOTS];
} world;

static size_t below(size_t bound)
{
    return random_below(&world.seed, bound);
}

static void settle(void)
{
    for (size_t i = 0; i < SHELVES; i++) {
        while (ram_move_strays(world.shelves[i]))
            continue;
    }
    for (size_t i = 0; i < SHELVES; i++) {
        while (ram_shrink(world.shelves[i]))
            continue;
    }
}

static void rearrange(void)
{
    struct allotment allotments[SHELVES];
    uint64_t pool = RAM;
    world.arrangements++;
    for (size_t i = 0; i < SHELVES; i++) {
        allotments[i] = (struct allotment){.pooled = below(3), .limit = (1 + below(7)) * RAM / 24};
        pool -= allotments[i].pooled ? 0 : allotments[i].limit;
    }
    for (size_t i = 0; i < SHELVES; i++) {
        if (!allotments[i].pooled)
            continue;
        allotments[i].minimum = below(2) * allotments[i].limit / 2;
        allotments[i].limit = below(2) ? pool : allotments[i].limit;
    }
    store_arrange(world.store, world.shelves, allotments, SHELVES, pool);
}

static void create_world(enum evict_policy policy)
{
    world =
        (struct world){.seed = policy,
                       .store = store_create(&(struct cache_settings){.ram_policy = policy}, NULL)};
    for (size_t i = 0; i < SHELVES; i++)
        world.shelves[i] = shelf_create(world.store, "site");
}

static bool end_world(void)
{
    for (size_t i = 0; i < SHELVES; i++)
        shelf_release(world.shelves[i]);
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

static struct key key_for(struct shelf *shelf, size_t number, char text[32])
{
    (void)snprintf(text, 32, "http://a/%zu", number);
    return key_of(shelf_seed(shelf), span_of(text));
}

static struct object *find(struct shelf *shelf, size_t number)
{
    char text[32];
    bool known;
    struct object *object = shelf_find(shelf, key_for(shelf, number, text),
                                       &(struct selector){.request = &(struct request){0}}, &known);
    if (object) {
        assert_intact(object);
        store_touch(object);
    }
    return object;
}

static void end_fill(struct filling *filling, bool whole)
{
    if (!filling->object)
        return;
    body_end(filling->object->body, whole ? BODY_WHOLE : BODY_CUT);
    if (whole)
        store_commit(filling->object, filling->predecessor);
    else
        store_abandon(filling->object);
    object_release(filling->object);
    object_release(filling->predecessor);
    filling->object = NULL;
}

static void begin_fill(struct filling *filling, struct shelf *shelf, size_t number, uint64_t length)
{
    char text[32];
    struct object_parts parts = {.shelf = shelf,
                                 .key = key_for(shelf, number, text),
                                 .head = SPAN("HTTP/1.1 200 OK\r\n"),
                                 .begun = stamp_now()};
    bool declared = number % 4 != 0;
    struct body *body = body_create(NULL);
    body_expect(body, declared ? (int64_t)length : LENGTH_UNKNOWN);
    *filling = (struct filling){object_create(&parts, body), find(shelf, number), length};
    body_release(body);
    if (!store_reserve(filling->object, filling->predecessor, declared ? length : 0))
        end_fill(filling, false);
}

static void continue_fill(struct filling *filling)
{
    static char bytes[64 * KIB];
    uint64_t arrived = object_progress(filling->object).arrived;
    size_t count = MIN(filling->length - arrived, sizeof bytes);
    memset(bytes, letter_of(filling->object), count);
    if (!store_reserve(filling->object, filling->predecessor, arrived + count))
        end_fill(filling, false);
    else if (body_append(filling->object->body, (struct span){bytes, count}) &&
             arrived + count == filling->length)
        end_fill(filling, true);
}

static void purge_some(struct shelf *shelf)
{
    char prefix[32];
    (void)snprintf(prefix, sizeof prefix, "/%zu", below(30));
    assert_true(
        shelf_purge(shelf, &(struct purge){PURGE_PREFIX, below(2), .text = span_of(prefix)}));
    if (below(2))
        shelf_each(shelf, NULL, NULL);
}

static void do_something(void)
{
    struct shelf *shelf = world.shelves[below(SHELVES)];
    struct filling *filling = &world.fillings[below(SLOTS)];
    struct object **sent = &world.being_sent[below(SLOTS)];
    size_t number = below(1 + below(3000));
    size_t choice = below(1000);
    char text[32];
    if (choice < 3) {
        rearrange();
    } else if (choice < 10) {
        purge_some(shelf);
    } else if (choice < 20) {
        end_fill(filling, false);
    } else if (choice < 40) {
        shelf_invalidate(shelf, key_for(shelf, number, text));
    } else if (choice < 60) {
        (void)(ram_move_strays(shelf) || ram_shrink(shelf));
    } else if (choice < 200) {
        object_release(*sent);
        *sent = find(shelf, number);
    } else if (filling->object) {
        continue_fill(filling);
    } else {
        begin_fill(filling, shelf, number, below(below(40) ? 3 * KIB : 600 * KIB));
    }
}

/* After any step at all, the partitions are charged what their shelves are. One that a new share
 * has not left over its limit is within it, and one that it has gets no further over. */
static void step_within_limits(void)
{
    struct partition *partitions[SHELVES + 1] = {&world.store->pool};
    uint64_t before[SHELVES + 1] = {world.store->pool.charged};
    for (size_t i = 0; i < SHELVES; i++) {
        partitions[i + 1] = &world.shelves[i]->own;
        before[i + 1] = world.shelves[i]->own.charged;
    }
    unsigned arrangements = world.arrangements;
    do_something();

    uint64_t expected[SHELVES + 1] = {0};
    for (size_t i = 0; i < SHELVES; i++)
        expected[world.shelves[i]->allotment.pooled ? 0 : i + 1] += world.shelves[i]->account.used;
    for (size_t i = 0; i <= SHELVES; i++) {
        assert_int_equal(partitions[i]->charged, expected[i]);
        if (arrangements == world.arrangements)
            assert_in_range(expected[i], 0, MAX(partitions[i]->limit, before[i]));
    }
}

static void finish_everything(void)
{
    for (size_t i = 0; i < SLOTS; i++) {
        end_fill(&world.fillings[i], false);
        object_release(world.being_sent[i]);
        world.being_sent[i] = NULL;
    }
}

/* When nothing is being filled or sent, a shelf is charged for just what it holds. */
static void assert_accounts_add_up(void)
{
    uint64_t pooled = 0;
    for (size_t i = 0; i < SHELVES; i++) {
        struct shelf *shelf = world.shelves[i];
        uint64_t bytes = 0;
        for (size_t slot = 0; slot < shelf->object_count; slot++) {
            struct object *object = shelf->objects[slot];
            assert_true(object->slot == slot && ram_policy_of(object) == ram_home(shelf)->evict);
            assert_ptr_equal(index_rival(world.store->index, object), object);
            bytes +=
                object_footprint(object) + (object->body ? body_footprint(object->body, 0) : 0);
        }
        assert_int_equal(shelf->account.used, bytes);
        assert_int_equal(shelf->own.charged, shelf->allotment.pooled ? 0 : bytes);
        assert_int_equal(shelf->strays, 0);
        assert_in_range(shelf->allotment.pooled ? bytes : ram_partition_bytes(&shelf->own), 0,
                        shelf->allotment.limit);
        pooled += shelf->allotment.pooled ? bytes : 0;
    }
    assert_int_equal(world.store->pool.charged, pooled);
    assert_in_range(ram_partition_bytes(&world.store->pool), 0, world.store->pool.limit);
}

static void accounts_add_up_and_return_to_zero(void **state UNUSED)
{
    for (enum evict_policy policy = 0; policy < EVICT_POLICY_COUNT; policy++) {
        create_world(policy);
        rearrange();
        uint64_t evictions = 0;
        for (int round = 0; round < 20; round++) {
            for (int step = 0; step < 1000; step++)
                step_within_limits();
            finish_everything();
            settle();
            assert_accounts_add_up();
        }
        store_arrange(world.store, NULL, NULL, 0, RAM);
        for (size_t i = 0; i < SHELVES; i++) {
            while (ram_shrink(world.shelves[i]))
                continue;
            assert_int_equal(world.shelves[i]->account.used + world.shelves[i]->own.charged, 0);
            evictions += world.shelves[i]->evictions;
        }
        assert_int_equal(world.store->pool.charged, 0);
        assert_int_equal(runs_count(), 0);
        assert_true(evictions > 100);
        assert_true(end_world());
    }
}

static void put(struct shelf *shelf, size_t number, uint64_t length)
{
    struct filling filling;
    for (begin_fill(&filling, shelf, number, length); filling.object;)
        continue_fill(&filling);
}

static void pool_spares_what_is_on_its_way_to_a_static_share(void **state UNUSED)
{
    create_world(EVICT_LRU);
    struct allotment allotments[] = {{true, .limit = RAM}, {true, .limit = RAM}};
    store_arrange(world.store, world.shelves, allotments, 2, RAM);
    for (size_t number = 0; number < 100; number++)
        put(world.shelves[0], number, KIB);
    allotments[0] = (struct allotment){.limit = RAM};
    store_arrange(world.store, world.shelves, allotments, 2, RAM);
    for (size_t number = 0; number < 100; number++)
        put(world.shelves[1], number, 100 * KIB);
    assert_true(world.shelves[1]->evictions > 50);
    assert_int_equal(world.shelves[0]->object_count, 100);
    assert_true(end_world());
}

static void holes_are_closed_but_not_under_a_reader(void **state UNUSED)
{
    create_world(EVICT_LFU);
    struct shelf *shelf = world.shelves[0];
    store_arrange(world.store, &shelf, &(struct allotment){.limit = 64 * MIB}, 1, 0);
    for (size_t number = 0; number < 8000; number++)
        put(shelf, number, KIB + number % 3 * 100);
    size_t full = runs_count();
    struct object *being_sent = find(shelf, 0);
    char text[32];
    for (size_t number = 0; number < 8000; number++) {
        if (number % 10 != 0)
            shelf_invalidate(shelf, key_for(shelf, number, text));
    }
    assert_in_range(runs_count(), full / 10, full / 4);
    assert_true(store_holds(being_sent));
    object_release(being_sent);
    for (size_t number = 0; number < 8000; number += 10) {
        struct object *object = find(shelf, number);
        assert_non_null(object);
        object_release(object);
    }
    assert_true(end_world());
    assert_int_equal(runs_count(), 0);
}

static void what_is_never_given_back_shows_at_the_end(void **state UNUSED)
{
    create_world(EVICT_LFU);
    shelf_retain(world.shelves[0]);
    assert_false(end_world());

    create_world(EVICT_LFU);
    account_charge(&world.shelves[0]->account, 1);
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(accounts_add_up_and_return_to_zero),
        cmocka_unit_test(pool_spares_what_is_on_its_way_to_a_static_share),
        cmocka_unit_test(holes_are_closed_but_not_under_a_reader),
        cmocka_unit_test(what_is_never_given_back_shows_at_the_end),
        cmocka_unit_test(slot_of_any_size_is_its_own_and_wastes_little),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
