/* What evict.h promises of every policy. */
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/macros.h"
#include "base/prng.h"
#include "evict/evict.h"

#include <cmocka.h>

#define OBJECT_SIZE UINT64_C(100)
#define OBJECT_LIMIT 20000

struct object {
    struct evict_entry entry;
    bool resident;
};

static enum evict_policy policy;
static struct evict *evict;
static struct object *objects;
static uint64_t dropped_bytes;

static int set_up(void **state UNUSED)
{
    evict = evict_create(policy, 1);
    objects = calloc(OBJECT_LIMIT, sizeof *objects);
    dropped_bytes = 0;
    return !evict || !objects;
}

static int tear_down(void **state UNUSED)
{
    free(objects);
    evict_destroy(evict);
    return 0;
}

static size_t number_of(const struct evict_entry *entry)
{
    return (size_t)(CONTAINER_OF(entry, struct object, entry) - objects);
}

static struct evict_entry *named(size_t number)
{
    objects[number].entry.key = (number + 1) * 0x9e3779b97f4a7c15;
    objects[number].entry.size = OBJECT_SIZE;
    return &objects[number].entry;
}

static struct evict_entry *missed(size_t number)
{
    evict_miss(evict, named(number));
    return &objects[number].entry;
}

static void insert(struct evict_entry *entry)
{
    assert_true(evict_insert(evict, entry));
    objects[number_of(entry)].resident = true;
}

static void fill(size_t count)
{
    for (size_t i = 0; i < count; i++)
        insert(missed(i));
}

static void hit(size_t number, int times)
{
    while (times-- > 0)
        evict_hit(evict, &objects[number].entry);
}

static void drop(struct evict_entry *victim, void *context UNUSED)
{
    assert_true(objects[number_of(victim)].resident);
    objects[number_of(victim)].resident = false;
    dropped_bytes += victim->size;
}

static bool evict_objects(struct evict_entry *candidate, size_t count)
{
    return evict_make_room(evict, candidate, count * OBJECT_SIZE, drop, NULL);
}

static void evicts_just_enough_or_nothing(void **state UNUSED)
{
    assert_true(evict_objects(NULL, 0));
    assert_false(evict_objects(NULL, 1));
    fill(500);
    assert_false(evict_objects(NULL, 501));
    assert_int_equal(dropped_bytes, 0);
    assert_true(evict_make_room(evict, NULL, OBJECT_SIZE + 1, drop, NULL));
    assert_int_equal(dropped_bytes, 2 * OBJECT_SIZE);
    assert_true(evict_objects(NULL, 498));
    assert_int_equal(dropped_bytes, 500 * OBJECT_SIZE);
}

static void a_resident_candidate_is_never_a_victim(void **state UNUSED)
{
    fill(10);
    hit(0, 1000);
    assert_false(evict_objects(&objects[0].entry, 10));
    assert_true(evict_objects(&objects[0].entry, 9));
    assert_true(objects[0].resident);
}

static void the_unrequested_go_first(void **state UNUSED)
{
    fill(40);
    for (int round = 0; round < 5; round++)
        for (size_t i = 0; i < 40; i += 4)
            hit(i, 1);
    assert_true(evict_objects(NULL, 20));
    for (size_t i = 0; i < 40; i += 4)
        assert_true(objects[i].resident);
}

static void evicted_refused_and_removed_keys_are_remembered(void **state UNUSED)
{
    fill(2);
    assert_false(evict_remembers(evict, objects[0].entry.key));
    evict_remove(evict, &objects[0].entry);
    assert_true(evict_objects(NULL, 1));
    evict_refuse(evict, missed(2));
    for (size_t i = 0; i < 3; i++)
        assert_true(evict_remembers(evict, objects[i].entry.key));
    assert_false(evict_remembers(evict, named(3)->key));
    assert_false(evict_remembers(evict, missed(0)->key));
}

static void a_successor_inherits_place_and_count(void **state UNUSED)
{
    fill(3);
    hit(1, 4);
    named(3)->size = 5 * OBJECT_SIZE;
    evict_replace(evict, &objects[1].entry, &objects[3].entry);
    objects[1].resident = false;
    objects[3].resident = true;
    assert_float_equal(evict_frequency(evict, &objects[3].entry), 5, 0.01);
    assert_false(evict_objects(NULL, 8));
    assert_true(evict_objects(NULL, 7));
    assert_false(objects[3].resident);
}

static void seeding_sets_the_count_and_is_no_request(void **state UNUSED)
{
    evict_seed(evict, named(0), 40);
    evict_seed(evict, named(1), -3);
    insert(&objects[0].entry);
    assert_float_equal(evict_frequency(evict, &objects[0].entry), 40, 0.01);
    assert_float_equal(evict_frequency(evict, &objects[1].entry), 1, 0.01);
    assert_int_equal(evict_requests(evict), 0);
}

static bool is_lfu(void)
{
    return policy == EVICT_LFU || policy == EVICT_LFU_BYTES;
}

static void only_lfu_refuses_a_poor_candidate(void **state UNUSED)
{
    fill(500);
    for (int round = 0; round < 20; round++)
        for (size_t i = 0; i < 500; i++)
            hit(i, 1);
    struct evict_entry *candidate = missed(500);
    candidate->size = 300 * OBJECT_SIZE;
    assert_int_equal(evict_objects(candidate, 300), !is_lfu());
    assert_int_equal(dropped_bytes, is_lfu() ? 0 : candidate->size);
    assert_true(evict_objects(NULL, is_lfu() ? 500 : 200));
}

static void a_first_long_scan_spares_what_was_popular(void **state UNUSED)
{
    fill(20);
    for (int round = 0; round < 5; round++)
        for (size_t i = 0; i < 20; i++)
            hit(i, 1);
    for (size_t i = 20; i < 2000; i++) {
        struct evict_entry *newcomer = missed(i);
        if (evict_objects(newcomer, i < 70 ? 0 : 1))
            insert(newcomer);
        else
            evict_refuse(evict, newcomer);
    }
    bool goes_by_recency = policy == EVICT_LRU || policy == EVICT_SIZE ||
                           policy == EVICT_GDS_HITS || policy == EVICT_GDS_BYTES;
    for (size_t i = 0; i < 20; i++)
        assert_int_equal(objects[i].resident, !goes_by_recency);
}

static void a_returning_key_resumes_its_count(void **state UNUSED)
{
    fill(1);
    hit(0, 8);
    evict_remove(evict, &objects[0].entry);
    float expected = is_lfu() || policy == EVICT_KERNEL ? 10 : 1;
    assert_float_equal(evict_frequency(evict, missed(0)), expected, 0.01);
}

static void only_lfu_and_aging_forget_old_requests(void **state UNUSED)
{
    fill(20);
    hit(0, 999);
    for (size_t i = 20; i < 1000; i++)
        evict_refuse(evict, missed(i));
    double count = evict_frequency(evict, &objects[0].entry);
    if (is_lfu() || policy == EVICT_LFU_AGING)
        assert_in_range(count, 110, 130); /* three halvings */
    else
        assert_int_equal(count, 1000);
}

static void room_is_found_when_every_resident_was_just_hit(void **state UNUSED)
{
    fill(OBJECT_LIMIT);
    for (size_t i = 0; i < OBJECT_LIMIT; i++)
        hit(i, 1);
    assert_true(evict_objects(NULL, 10));
    for (size_t i = OBJECT_LIMIT / 2; i < OBJECT_LIMIT; i++)
        assert_true(objects[i].resident);
}

/* A site that owns every `stride`th object and may lose `quota` of them. */
struct site {
    size_t stride;
    size_t quota;
    size_t offered;
};

static bool site_allows(const struct evict_entry *resident, void *context)
{
    const struct site *site = context;
    return site->quota > 0 && number_of(resident) % site->stride == site->stride - 1;
}

static void site_chosen(const struct evict_entry *victim UNUSED, void *context)
{
    ((struct site *)context)->quota--;
}

static struct evict_entry *site_draw(void *context)
{
    struct site *site = context;
    site->offered = (site->offered + site->stride) % OBJECT_LIMIT;
    return &objects[site->offered + site->stride - 1].entry;
}

static void a_filter_keeps_to_its_site_and_quota(void **state UNUSED)
{
    const struct evict_filter filter = {.allows = site_allows, .chosen = site_chosen};
    fill(1000);
    struct site site = {.stride = 10, .quota = 99};
    assert_false(evict_make_room_among(evict, NULL, 100 * OBJECT_SIZE, &filter, drop, &site));
    assert_int_equal(dropped_bytes, 0);
    site.quota = 100;
    assert_true(evict_make_room_among(evict, NULL, 100 * OBJECT_SIZE, &filter, drop, &site));
    for (size_t i = 0; i < 1000; i++)
        assert_int_equal(objects[i].resident, i % 10 != 9);
    assert_true(evict_objects(NULL, 900));
}

static void a_filter_can_offer_residents_too_rare_to_find(void **state UNUSED)
{
    const struct evict_filter filter = {.allows = site_allows, .draw = site_draw};
    fill(OBJECT_LIMIT);
    struct site site = {.stride = OBJECT_LIMIT / 4, .quota = 1};
    assert_true(evict_make_room_among(evict, NULL, 4 * OBJECT_SIZE, &filter, drop, &site));
    for (size_t i = 1; i <= 4; i++)
        assert_false(objects[i * site.stride - 1].resident);
}

static void memory_follows_the_residents(void **state UNUSED)
{
    const size_t residents = 3000;
    assert_in_range(evict_footprint(evict), 1, 4 * KIB);
    fill(residents);
    for (size_t i = residents; i < OBJECT_LIMIT; i++) {
        assert_true(evict_objects(NULL, 1));
        insert(missed(i));
    }
    assert_in_range(evict_footprint(evict), 20 * residents, 64 * residents);
    assert_true(evict_objects(NULL, residents));
    assert_in_range(evict_footprint(evict), 1, 8 * KIB);
}

static void instances_served_in_turn_keep_their_own_time(void **state UNUSED)
{
    struct evict *other = evict_create(policy, 2);
    fill(1);
    evict_miss(other, named(1));
    for (int i = 0; i < 1000; i++) {
        hit(0, 3);
        evict_hit(other, &objects[1].entry);
    }
    assert_int_equal(evict_requests(evict), 3001);
    assert_int_equal(evict_requests(other), 1001);
    evict_destroy(other);
}

#define KEYS 400

static uint64_t resident_bytes(void)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < KEYS; i++)
        bytes += objects[i].resident ? objects[i].entry.size : 0;
    return bytes;
}

/* As a cache does on a miss. A refusal must cost nothing. */
static void offer(size_t number, uint64_t size, uint64_t capacity)
{
    struct evict_entry *newcomer = named(number);
    newcomer->size = size;
    evict_miss(evict, newcomer);
    uint64_t before = resident_bytes();
    uint64_t excess = before + size - MIN(before + size, capacity);
    if (evict_make_room(evict, newcomer, excess, drop, NULL)) {
        insert(newcomer);
    } else {
        assert_int_equal(resident_bytes(), before);
        evict_refuse(evict, newcomer);
    }
}

static void random_work_stays_within_a_changing_capacity(void **state UNUSED)
{
    uint64_t seed = 1;
    uint64_t capacity = 100 * OBJECT_SIZE;
    for (int step = 0; step < 5000; step++) {
        size_t number = prng_below(&seed, 1 + prng_below(&seed, KEYS));
        size_t choice = prng_below(&seed, 100);
        if (choice == 0) {
            capacity = (20 + prng_below(&seed, 200)) * OBJECT_SIZE;
            uint64_t excess = resident_bytes() - MIN(resident_bytes(), capacity);
            assert_true(evict_make_room(evict, NULL, excess, drop, NULL));
        } else if (!objects[number].resident) {
            offer(number, 1 + prng_below(&seed, (choice < 4 ? 300 : 3) * OBJECT_SIZE), capacity);
        } else if (choice < 10) {
            evict_remove(evict, &objects[number].entry);
            objects[number].resident = false;
        } else {
            hit(number, 1);
        }
        assert_in_range(resident_bytes(), 0, capacity);
    }
    assert_true(dropped_bytes > 1000 * OBJECT_SIZE);

    /* The policy holds just what the cache does. */
    assert_false(evict_make_room(evict, NULL, resident_bytes() + 1, drop, NULL));
    assert_true(evict_make_room(evict, NULL, resident_bytes(), drop, NULL));
    assert_int_equal(resident_bytes(), 0);
}

#define HITTERS 4
#define HITS_EACH 20000

static void *hit_many(void *argument UNUSED)
{
    for (size_t i = 0; i < HITS_EACH; i++)
        hit(i % 100, 1);
    return NULL;
}

static void hits_run_alongside_everything_else(void **state UNUSED)
{
    fill(100);
    pthread_t threads[HITTERS];
    for (size_t i = 0; i < HITTERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, hit_many, NULL), 0);
    for (size_t i = 100; i < 2000; i++) {
        assert_true(evict_objects(NULL, 1));
        insert(missed(i));
    }
    for (size_t i = 0; i < HITTERS; i++)
        pthread_join(threads[i], NULL);
    const uint64_t requests = 2000 + HITTERS * HITS_EACH;
    assert_in_range(evict_requests(evict), requests - 100, requests);
    assert_true(evict_objects(NULL, 100));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(evicts_just_enough_or_nothing),
        TEST(a_resident_candidate_is_never_a_victim),
        TEST(the_unrequested_go_first),
        TEST(evicted_refused_and_removed_keys_are_remembered),
        TEST(a_successor_inherits_place_and_count),
        TEST(seeding_sets_the_count_and_is_no_request),
        TEST(only_lfu_refuses_a_poor_candidate),
        TEST(a_first_long_scan_spares_what_was_popular),
        TEST(a_returning_key_resumes_its_count),
        TEST(only_lfu_and_aging_forget_old_requests),
        TEST(room_is_found_when_every_resident_was_just_hit),
        TEST(a_filter_keeps_to_its_site_and_quota),
        TEST(a_filter_can_offer_residents_too_rare_to_find),
        TEST(memory_follows_the_residents),
        TEST(instances_served_in_turn_keep_their_own_time),
        TEST(random_work_stays_within_a_changing_capacity),
        TEST(hits_run_alongside_everything_else),
    };
    int failures = 0;
    for (policy = 0; policy < EVICT_POLICY_COUNT; policy++) {
        print_message("%s\n", evict_policy_names[policy]);
        failures += cmocka_run_group_tests(tests, NULL, NULL);
    }
    return failures > 0;
}
