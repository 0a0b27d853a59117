/* What the disk tier promises that cannot be seen over HTTP. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/assert.h"
#include "base/clock.h"
#include "base/file.h"
#include "store/disk/index.h"
#include "store/disk/record.h"
#include "store/disk/walk.h"
#include "store/purges/stamp.h"
#include "store/store.h"
#include "store/store_writer.h"

#define HEAD SPAN("HTTP/1.1 200 OK\r\nSurrogate-Key: news\r\n")
#define DISK_SIZE (48 * MIB)

static char dir[256];

static int make_dir(void **state UNUSED)
{
    const char *parent = getenv("TMPDIR");
    (void)snprintf(dir, sizeof dir, "%s/larder-XXXXXX", parent ? parent : "/tmp");
    return mkdtemp(dir) ? 0 : -1;
}

static int remove_one(const char *path, const struct stat *status UNUSED, int kind UNUSED,
                      struct FTW *walk UNUSED)
{
    return remove(path);
}

static int remove_dir(void **state UNUSED)
{
    return nftw(dir, remove_one, 4, FTW_DEPTH);
}

static const char *path_of(const char *name)
{
    static char path[512];
    (void)snprintf(path, sizeof path, "%s/%s", dir, name);
    return path;
}

/* The file. */

static struct volume *open_volume(void)
{
    struct buffer errors = {0};
    struct volume *volume = volume_open(dir, MIB, &errors);
    assert_non_null(volume);
    return volume;
}

static void put(struct volume *volume, enum db_table table, struct db_key key, struct span value)
{
    struct transaction transaction;
    transaction_begin(&transaction, volume, WRITING);
    transaction_put(&transaction, table, key, value);
    assert_int_equal(transaction_commit(&transaction), 0);
}

static struct buffer read_cache_file(void)
{
    struct buffer contents = {0};
    int fd = open(path_of("cache.mdb"), O_RDONLY);
    assert_int_equal(file_read_all(fd, &contents), 0);
    close(fd);
    return contents;
}

static void newer_format_is_refused_and_left_untouched(void **state UNUSED)
{
    struct volume *volume = open_volume();
    uint64_t header[] = {VOLUME_FORMAT + 1, 42};
    put(volume, TABLE_HEADER, (struct db_key){0}, (struct span){(char *)header, sizeof header});
    volume_close(volume);

    struct buffer before = read_cache_file();
    struct buffer errors = {0};
    assert_null(volume_open(dir, 2 * MIB, &errors));
    assert_non_null(strstr(buffer_string(&errors), "is in format 3"));
    struct buffer after = read_cache_file();
    assert_true(span_equal(buffer_span(&before), buffer_span(&after)));
    buffer_free(&before);
    buffer_free(&after);
    buffer_free(&errors);
}

static void secret_lasts_as_long_as_the_file(void **state UNUSED)
{
    uint64_t hashes[3];
    for (size_t i = 0; i < COUNT_OF(hashes); i++) {
        struct volume *volume = open_volume();
        hashes[i] = volume_hash(volume, 0, SPAN("key"));
        volume_close(volume);
        if (i == 1)
            unlink(path_of("cache.mdb"));
    }
    assert_int_equal(hashes[0], hashes[1]);
    assert_int_not_equal(hashes[1], hashes[2]);
}

static void valid_chunk_under_the_wrong_key_is_damage(void **state UNUSED)
{
    struct volume *volume = open_volume();
    put(volume, TABLE_CHUNKS, (struct db_key){1, 0}, SPAN("first"));
    put(volume, TABLE_CHUNKS, (struct db_key){1, 1}, SPAN("other"));
    struct buffer file = read_cache_file();
    char *first = memmem(file.data, file.length, "first", 5);
    char *other = memmem(file.data, file.length, "other", 5);
    assert_true(first && other);
    int fd = open(path_of("cache.mdb"), O_WRONLY);
    assert_int_equal(pwrite(fd, first, 5 + 8, other - file.data), 5 + 8); /* with its checksum */
    close(fd);
    buffer_free(&file);

    char bytes[5];
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    assert_false(chunks_read(&transaction, 1, 1, bytes, sizeof bytes));
    transaction_end(&transaction);
    assert_string_equal(volume->failure, "a checksum does not match");
    volume_close(volume);
}

static void record_keeps_every_field_and_a_cut_one_is_refused(void **state UNUSED)
{
    struct disk_record record = {
        .parts = {.key.text = SPAN("key"),
                  .variant = SPAN("variant"),
                  .head = SPAN("HTTP/1.1 404 Not Found\r\nAge: 1\r\n"),
                  .status = 404,
                  .freshness = {-5, 6, 7, 8, true, false, true, false, true, false, true, 9},
                  .fetch_stamp = 10},
        .site_id = 11,
        .length = UINT64_C(1) << 40,
        .frequency = 2.5F,
    };
    struct buffer value = {0};
    struct buffer again = {0};
    struct volume volume = {0};
    struct transaction transaction = {.volume = &volume};
    struct disk_record decoded;
    record_encode(&record, &value);
    assert_true(record_decode(&transaction, buffer_span(&value), &decoded));
    record_encode(&decoded, &again);
    assert_true(span_equal(buffer_span(&value), buffer_span(&again)));
    assert_memory_equal(&decoded.parts.freshness, &record.parts.freshness,
                        sizeof(struct freshness));
    assert_int_equal(decoded.length, record.length);
    assert_true(span_equal(decoded.parts.variant, SPAN("variant")));

    for (size_t length = 0; length < value.length; length++)
        assert_false(
            record_decode(&transaction, span_first(buffer_span(&value), length), &decoded));
    buffer_free(&value);
    buffer_free(&again);
}

/* Crashes. */

static void fail_assertion_outside(struct volume *volume)
{
    ASSERT(volume->frozen);
}

static void fail_assertion_inside(struct volume *volume)
{
    volume_thaw(volume); /* which is not frozen */
}

/* Has a child process open the file and abort in `action`, at an assertion in `source`. */
static void crash(void (*action)(struct volume *volume), const char *source)
{
    int output[2];
    assert_int_equal(pipe(output), 0);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        dup2(output[1], STDERR_FILENO);
        action(open_volume());
        _exit(0);
    }
    close(output[1]);
    struct buffer message = {0};
    assert_int_equal(file_read_all(output[0], &message), 0);
    close(output[0]);
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    assert_non_null(strstr(buffer_string(&message), source));
    buffer_free(&message);
}

static bool file_survives(int crashes, void (*action)(struct volume *volume), const char *source)
{
    struct db_key key = {1, 0};
    struct volume *volume = open_volume();
    put(volume, TABLE_CHUNKS, key, SPAN("kept"));
    volume_close(volume);
    for (int i = 0; i < crashes; i++)
        crash(action, source);

    volume = open_volume();
    struct buffer value = {0};
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    bool found = transaction_get(&transaction, TABLE_CHUNKS, key, &value);
    assert_int_equal(transaction_end(&transaction), 0);
    buffer_free(&value);
    volume_close(volume);
    return found;
}

static void failed_assertions_outside_the_disk_tier_keep_the_file(void **state UNUSED)
{
    assert_true(file_survives(3, fail_assertion_outside, "test_disk.c"));
}

static void two_failed_assertions_inside_the_disk_tier_discard_the_file(void **state UNUSED)
{
    assert_true(file_survives(1, fail_assertion_inside, "store/disk/volume.c"));
    assert_false(file_survives(2, fail_assertion_inside, "store/disk/volume.c"));
}

/* The whole tier, in a store with one site and one byte of RAM. */

static struct {
    struct state_dir *state_dir;
    struct store *store;
    struct site_cache *cache;
} node;

static void start(void)
{
    struct buffer errors = {0};
    struct cache_settings settings = {.disk = DISK_SIZE, .disk_policy = EVICT_LFU_BYTES};
    node.state_dir = state_dir_open(dir, -1, &errors);
    node.store = store_create(&settings, node.state_dir);
    node.cache = site_cache_create(node.store, "shop");
    store_set_quotas(node.store, &node.cache, &(struct site_quota){.pooled = true, .limit = 1}, 1,
                     1);
    assert_true(store_recover(node.store, &errors));
}

static void stop(void)
{
    site_cache_release(node.cache);
    assert_true(store_destroy(node.store));
    state_dir_close(node.state_dir);
}

#define EVENTUALLY(condition)                                               \
    for (int64_t end = clock_steady() + MINUTE; !(condition); usleep(1000)) \
    assert_true(clock_steady() < end)

/* Calls `meanwhile`, unless it is NULL, between the start of the write and its end. */
static bool store_around(int number, size_t length, void (*meanwhile)(void))
{
    static char zeros[STREAM_WINDOW];
    char key[32];
    (void)snprintf(key, sizeof key, "http://shop/%d", number);
    struct object_parts parts = {.cache = node.cache,
                                 .key = key_of(site_cache_hash_seed(node.cache), span_of(key)),
                                 .head = HEAD,
                                 .status = 200,
                                 .fetch_stamp = stamp_now()};
    struct body *body = body_create(NULL);
    struct object *object = object_create(&parts, body);
    struct store_writer writer;
    body_expect_length(body, (int64_t)length);
    bool stored = store_writer_begin(&writer, object, NULL, length);
    if (meanwhile)
        meanwhile();
    body_append(body, (struct span){zeros, length});
    body_end(body, BODY_WHOLE);
    if (stored)
        store_writer_commit(&writer);
    else
        store_writer_abandon(&writer, true);
    object_release(object);
    body_release(body);
    return stored;
}

static bool store_one(int number, size_t length)
{
    return store_around(number, length, NULL);
}

struct walk_result {
    size_t count;
    size_t expired;
    double frequencies[8];
};

static bool count(void *context, struct object *object, double frequency)
{
    struct walk_result *result = context;
    if (result->count < COUNT_OF(result->frequencies))
        result->frequencies[result->count] = frequency;
    result->count++;
    result->expired += object->freshness.expired_at != 0;
    return true;
}

static struct walk_result walk_disk(void)
{
    struct walk_result result = {0};
    struct disk_visitor visitor = {.visit = count, .context = &result};
    assert_true(disk_walk(store_disk(node.store), site_cache_disk(node.cache), &visitor));
    return result;
}

static void copy_disowned(void *out, struct span site, const struct purge *purge, int64_t stamp)
{
    purge_line_append(out, span_contains(site, '/') ? site : SPAN("nobody"), purge, stamp);
}

/* Moves the purges to another site. If they were deleted, the next start would notice. */
static void disown_purges(void)
{
    struct buffer before = {0};
    struct buffer after = {0};
    assert_int_equal(state_dir_load(dir, PURGE_FILE_NAME, &before), 0);
    purge_file_append_header(&after, PURGE_FILE_NAME);
    purge_file_parse(buffer_span(&before), copy_disowned, &after);
    int fd = open(path_of(PURGE_FILE_NAME), O_WRONLY | O_TRUNC);
    assert_int_equal(file_write_all(fd, buffer_span(&after)), 0);
    close(fd);
    buffer_free(&before);
    buffer_free(&after);
}

static struct walk_result purge_and_lose_the_purge_list(struct purge purge)
{
    start();
    for (int i = 0; i < 1000; i++)
        assert_true(store_one(i, 10));
    stop();
    start();
    int64_t before = stamp_now();
    assert_true(site_cache_purge(node.cache, &purge));
    EVENTUALLY(site_disk_swept_stamp(site_cache_disk(node.cache)) > before);

    /* The file as a crash would leave it now. */
    struct buffer file = read_cache_file();
    stop();
    int fd = open(path_of("cache.mdb"), O_WRONLY);
    assert_int_equal(file_write_all(fd, buffer_span(&file)), 0);
    close(fd);
    buffer_free(&file);
    disown_purges();

    start();
    struct walk_result result = walk_disk();
    stop();
    return result;
}

static void swept_purge_needs_no_purge_list(void **state UNUSED)
{
    struct purge purge = {.kind = PURGE_PREFIX, .text = SPAN("/1")};
    assert_int_equal(purge_and_lose_the_purge_list(purge).count, 1000 - 111);
}

static void swept_soft_purge_needs_no_purge_list(void **state UNUSED)
{
    struct purge purge = {.kind = PURGE_TAG, .soft = true, .text = SPAN("news")};
    struct walk_result result = purge_and_lose_the_purge_list(purge);
    assert_int_equal(result.count, 1000);
    assert_int_equal(result.expired, 1000);
}

static void walk_is_hottest_first_after_a_restart(void **state UNUSED)
{
    static const int requests[] = {4, 64, 1, 16};
    start();
    struct site_disk *site_disk = site_cache_disk(node.cache);
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        assert_true(store_one((int)i, 10));
        disk_lock(site_disk->disk);
        entry_count_requests(site_disk_entry(site_disk, i), requests[i] - 1);
        disk_unlock(site_disk->disk);
    }
    stop();
    start();
    struct walk_result result = walk_disk();
    stop();
    assert_int_equal(result.count, 4);
    for (int i = 0, expected = 64; i < 4; i++, expected /= 4)
        assert_in_range(result.frequencies[i] + 0.5, expected - expected / 8, expected);
}

static void writes_that_the_disk_cannot_take_are_dropped_and_counted(void **state UNUSED)
{
    start();
    struct disk *disk = store_disk(node.store);
    struct transaction blocker;
    transaction_begin(&blocker, disk->volume, WRITING);
    int stored = 0;
    for (int i = 0; i < 200; i++)
        stored += store_one(i, STREAM_WINDOW);
    assert_in_range(stored * STREAM_WINDOW, 30 * MIB, 33 * MIB);
    assert_int_equal(site_cache_stats(node.cache).disk.dropped_writes, 200 - stored);
    assert_int_equal(walk_disk().count, stored);

    transaction_end(&blocker);
    EVENTUALLY(store_stats(node.store).disk.pending == 0);
    assert_true(store_one(200, STREAM_WINDOW));
    struct disk_stats stats = store_stats(node.store).disk;
    assert_int_equal(stats.objects, stored + 1);
    assert_in_range(stats.bytes / stats.objects, STREAM_WINDOW, STREAM_WINDOW * 21 / 20);
    assert_int_equal(stats.errors, 0);
    stop();
}

/* With a directory in its place, the file can be neither deleted nor created. */
static void lose_the_file(void)
{
    assert_int_equal(unlink(path_of("cache.mdb")), 0);
    assert_int_equal(mkdir(path_of("cache.mdb"), 0700), 0);
    volume_mark_corrupt(store_disk(node.store)->volume, "the test says so");
    EVENTUALLY(store_stats(node.store).disk.errors == 1);
}

static void write_that_ends_while_there_is_no_file_is_dropped(void **state UNUSED)
{
    start();
    assert_true(store_around(0, 10, lose_the_file));
    EVENTUALLY(store_stats(node.store).disk.dropped_writes == 1);
    assert_int_equal(rmdir(path_of("cache.mdb")), 0);
    EVENTUALLY(!store_disk(node.store)->volume->failure);

    assert_true(store_one(1, 10));
    EVENTUALLY(store_stats(node.store).disk.pending == 0);
    assert_int_equal(walk_disk().count, 1);
    assert_int_equal(store_stats(node.store).disk.errors, 1);
    stop();
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, make_dir, remove_dir)
    const struct CMUnitTest tests[] = {
        TEST(newer_format_is_refused_and_left_untouched),
        TEST(secret_lasts_as_long_as_the_file),
        TEST(valid_chunk_under_the_wrong_key_is_damage),
        TEST(record_keeps_every_field_and_a_cut_one_is_refused),
        TEST(failed_assertions_outside_the_disk_tier_keep_the_file),
        TEST(two_failed_assertions_inside_the_disk_tier_discard_the_file),
        TEST(swept_purge_needs_no_purge_list),
        TEST(swept_soft_purge_needs_no_purge_list),
        TEST(walk_is_hottest_first_after_a_restart),
        TEST(writes_that_the_disk_cannot_take_are_dropped_and_counted),
        TEST(write_that_ends_while_there_is_no_file_is_dropped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
