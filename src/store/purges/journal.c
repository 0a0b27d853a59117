#include "store/purges/journal.h"

#include <errno.h>

#include "base/log.h"
#include "base/mutex.h"
#include "base/name_table.h"
#include "store/purges/purge_file.h"
#include "store/purges/stamp.h"

#define SMALLEST_WORTH_COMPACTING (256 * KIB)

#define OWN_NOTE SPAN("/" PURGE_FILE_NAME)
#define CACHE_FILE_NOTE SPAN("/cache.mdb")
#define CLUSTER_LOG_NOTE SPAN("/cluster-purges")

bool journal_enter(struct journal *journal, struct site_cache *cache, const struct purge *purge)
{
    int64_t stamp = 0;
    mutex_lock(&journal->lock);
    bool entered = purge_list_add(&cache->purge_list, purge, &stamp);
    if (entered && cache->store->state_dir)
        purge_line_append(&journal->pending, span_of(cache->site), purge, stamp);
    journal->latest = MAX(journal->latest, stamp);
    mutex_unlock(&journal->lock);
    return entered;
}

/* Notes. */

static void append_note(struct buffer *out, struct span name, int64_t stamp, struct span text)
{
    if (stamp > 0)
        purge_line_append(out, name, &(struct purge){.kind = PURGE_ALL, .text = text}, stamp);
}

void journal_note_cluster_log(struct journal *journal, int64_t stamp)
{
    mutex_lock(&journal->lock);
    if (stamp > journal->cluster_log) {
        journal->cluster_log = stamp;
        append_note(&journal->pending, CLUSTER_LOG_NOTE, stamp, SPAN(""));
    }
    mutex_unlock(&journal->lock);
}

void journal_note_forgetting(struct journal *journal, struct store *store)
{
    if (store->disk)
        journal->cache_file = MAX(journal->cache_file, disk_synced_stamp(store->disk));
}

/* The file's own note is the last, so that one which has been cut short has no identity. */
static void append_notes(struct journal *journal, int64_t latest, struct buffer *out)
{
    mutex_lock(&journal->lock);
    append_note(out, CLUSTER_LOG_NOTE, journal->cluster_log, SPAN(""));
    mutex_unlock(&journal->lock);
    if (journal->identity == 0)
        return;
    char storage[32];
    struct buffer identity = BUFFER_IN(storage);
    buffer_append_number(&identity, journal->identity);
    append_note(out, CACHE_FILE_NOTE, journal->cache_file, SPAN(""));
    append_note(out, OWN_NOTE, latest, buffer_span(&identity));
}

/* Returns whether the line is a note. */
static bool take_note(struct journal *journal, struct span name, struct span text, int64_t stamp)
{
    uint64_t identity;
    if (span_equal(name, CACHE_FILE_NOTE))
        journal->cache_file = stamp;
    else if (span_equal(name, CLUSTER_LOG_NOTE))
        journal->cluster_log = stamp;
    else if (span_equal(name, OWN_NOTE) && span_to_number(text, &identity))
        journal->saved.identity = (int64_t)MIN(identity, (uint64_t)stamp);
    else
        return false;
    return true;
}

/* Writing. */

struct listing {
    struct buffer text;
    struct span site;
};

static void list_purge(void *context, const struct purge *purge, int64_t stamp)
{
    struct listing *listing = context;
    purge_line_append(&listing->text, listing->site, purge, stamp);
}

static int write_whole(struct journal *journal, struct store *store, int64_t latest)
{
    struct listing listing = {0};
    purge_file_append_header(&listing.text, PURGE_FILE_NAME);
    for (struct site_cache *cache = NULL; (cache = store_next_site_cache(store, cache));) {
        listing.site = span_of(cache->site);
        purge_list_for_each(&cache->purge_list, list_purge, &listing);
    }
    append_notes(journal, latest, &listing.text);
    int error = listing.text.failed
                    ? ENOMEM
                    : state_dir_save(store->state_dir, PURGE_FILE_NAME, buffer_span(&listing.text));
    journal->file_size = journal->compact_size = listing.text.length;
    buffer_free(&listing.text);
    return error;
}

int journal_write(struct journal *journal, struct store *store)
{
    mutex_lock(&journal->lock);
    struct buffer lines = journal->pending;
    journal->pending = (struct buffer){0};
    struct purge_file_position position = {journal->identity, journal->latest};
    mutex_unlock(&journal->lock);

    int error = 0;
    journal->file_size += lines.length;
    journal->unsound |= lines.failed;
    if (journal->unsound ||
        journal->file_size > MAX(2 * journal->compact_size, SMALLEST_WORTH_COMPACTING))
        error = write_whole(journal, store, position.latest);
    else if (lines.length > 0)
        error = state_dir_append(store->state_dir, PURGE_FILE_NAME, buffer_span(&lines));
    if (error != 0 && !journal->unsound)
        log_line("cannot write %s/" PURGE_FILE_NAME ", so purges would not survive a crash: %s",
                 state_dir_path(store->state_dir), strerror(error));
    journal->unsound = error != 0;
    buffer_free(&lines);
    if (error != 0)
        return error;
    mutex_lock(&journal->lock);
    struct purge_file_position before = journal->saved;
    journal->saved = position;
    mutex_unlock(&journal->lock);
    if (store->disk && !purge_file_position_covers(before, position))
        disk_set_purge_position(store->disk, position);
    return 0;
}

/* Reading. */

struct replay {
    struct journal *journal;
    struct name_table caches;
    struct memory_pool pool;
    bool incomplete;
};

static void replay_purge(void *context, struct span site, const struct purge *purge, int64_t stamp)
{
    struct replay *replay = context;
    struct journal *journal = replay->journal;
    stamp_observe(stamp);
    if (!span_equal(site, CACHE_FILE_NOTE))
        journal->saved.latest = journal->latest = MAX(journal->latest, stamp);
    if (take_note(journal, site, purge->text, stamp))
        return;
    struct site_cache *cache = name_table_find(&replay->caches, site);
    journal->has_forgotten |= !cache;
    if (cache && !purge_list_add(&cache->purge_list, purge, &stamp))
        replay->incomplete = true;
}

bool journal_read(struct journal *journal, struct store *store, struct buffer *errors)
{
    struct replay replay = {.journal = journal};
    for (struct site_cache *cache = NULL; (cache = store_next_site_cache(store, cache));)
        name_table_add(&replay.caches, &replay.pool, span_of(cache->site), cache);
    const char *folder = state_dir_path(store->state_dir);
    struct buffer text = {0};
    int error = state_dir_load(folder, PURGE_FILE_NAME, &text);
    enum purge_file_health health =
        error == 0 ? purge_file_parse(buffer_span(&text), replay_purge, &replay)
                   : PURGE_FILE_INTACT;
    if (replay.incomplete || replay.pool.failed)
        error = ENOMEM;
    buffer_free(&text);
    memory_pool_free(&replay.pool);
    journal->is_missing = error == ENOENT;
    journal->is_damaged = health == PURGE_FILE_DAMAGED;
    return purge_file_is_usable(folder, PURGE_FILE_NAME, error, health, errors);
}

bool journal_start(struct journal *journal, struct store *store)
{
    const char *folder = state_dir_path(store->state_dir);
    if (journal->is_damaged) {
        log_line("%s/" PURGE_FILE_NAME " is damaged, so all stored content is discarded", folder);
        for (struct site_cache *cache = NULL; (cache = store_next_site_cache(store, cache));) {
            if (!journal_enter(journal, cache, &(struct purge){.kind = PURGE_ALL}))
                return false;
        }
    }
    if (store->disk && journal->saved.identity == 0)
        journal->identity = journal->latest = stamp_now();
    else if (store->disk)
        journal->identity = journal->saved.identity;
    if (journal->has_forgotten)
        journal_note_forgetting(journal, store);
    journal->unsound = true; /* so that it is written afresh */
    int error = journal_write(journal, store);
    if (error != 0)
        log_line("cannot write %s/" PURGE_FILE_NAME ": %s", folder, strerror(error));
    return true;
}
