#include "store/purges/journal.h"

#include <errno.h>

#include "base/log.h"
#include "base/name_table.h"
#include "store/purges/purge_log.h"
#include "store/purges/stamp.h"

#define SMALLEST_WORTH_COMPACTING (256 * KIB)

bool journal_enter(struct journal *journal, struct shelf *shelf, const struct purge *purge)
{
    int64_t stamp = 0;
    pthread_mutex_lock(&journal->lock);
    bool entered = ledger_add(&shelf->ledger, purge, &stamp);
    if (entered && shelf->store->state)
        purge_log_append(&journal->pending, span_of(shelf->site), purge, stamp);
    journal->entered += entered;
    pthread_mutex_unlock(&journal->lock);
    return entered;
}

struct listing {
    struct buffer text;
    struct span site;
};

static void list_purge(void *context, const struct purge *purge, int64_t stamp)
{
    struct listing *listing = context;
    purge_log_append(&listing->text, listing->site, purge, stamp);
}

static int write_whole(struct journal *journal, struct store *store)
{
    struct listing listing = {0};
    purge_log_append_header(&listing.text, PURGE_LOG_NAME);
    for (struct shelf *shelf = NULL; (shelf = store_next_shelf(store, shelf));) {
        listing.site = span_of(shelf->site);
        ledger_each(&shelf->ledger, list_purge, &listing);
    }
    int error = listing.text.failed
                    ? ENOMEM
                    : state_save(store->state, PURGE_LOG_NAME, buffer_span(&listing.text));
    journal->file_size = journal->compact_size = listing.text.length;
    buffer_free(&listing.text);
    return error;
}

int journal_write(struct journal *journal, struct store *store)
{
    pthread_mutex_lock(&journal->lock);
    struct buffer lines = journal->pending;
    journal->pending = (struct buffer){0};
    journal->written = journal->entered;
    pthread_mutex_unlock(&journal->lock);

    int error = 0;
    journal->file_size += lines.length;
    journal->unsound |= lines.failed;
    if (journal->unsound ||
        journal->file_size > MAX(2 * journal->compact_size, SMALLEST_WORTH_COMPACTING))
        error = write_whole(journal, store);
    else if (lines.length > 0)
        error = state_append(store->state, PURGE_LOG_NAME, buffer_span(&lines));
    if (error != 0 && !journal->unsound)
        log_line("cannot write %s/" PURGE_LOG_NAME ", so purges would not survive a crash: %s",
                 state_folder(store->state), strerror(error));
    journal->unsound = error != 0;
    buffer_free(&lines);
    return error;
}

struct replay {
    struct name_table shelves;
    struct memory_pool pool;
    bool incomplete;
};

static void replay_purge(void *context, struct span site, const struct purge *purge, int64_t stamp)
{
    struct replay *replay = context;
    struct shelf *shelf = name_table_find(&replay->shelves, site);
    stamp_witness(stamp);
    if (shelf && !ledger_add(&shelf->ledger, purge, &stamp))
        replay->incomplete = true;
}

static enum purge_log_health replay_file(struct store *store)
{
    struct replay replay = {0};
    for (struct shelf *shelf = NULL; (shelf = store_next_shelf(store, shelf));)
        name_table_add(&replay.shelves, &replay.pool, span_of(shelf->site), shelf);
    struct buffer text = {0};
    int error = state_load(state_folder(store->state), PURGE_LOG_NAME, &text);
    enum purge_log_health health = error == ENOENT ? PURGE_LOG_SOUND : PURGE_LOG_DAMAGED;
    if (error == 0)
        health = purge_log_read(buffer_span(&text), replay_purge, &replay);
    if (replay.incomplete || replay.pool.failed)
        health = PURGE_LOG_DAMAGED;
    buffer_free(&text);
    memory_pool_free(&replay.pool);
    return health;
}

bool journal_recover(struct journal *journal, struct store *store, struct buffer *errors)
{
    if (!store->state)
        return true;
    const char *folder = state_folder(store->state);
    enum purge_log_health health = replay_file(store);
    if (health == PURGE_LOG_NEWER) {
        buffer_printf(errors,
                      "%s/" PURGE_LOG_NAME " is in the format of a newer Larder: run that one, or "
                      "restore an earlier copy of the folder\n",
                      folder);
        return false;
    }
    if (health == PURGE_LOG_DAMAGED) {
        log_line("%s/" PURGE_LOG_NAME " is damaged, so all stored content is discarded", folder);
        for (struct shelf *shelf = NULL; (shelf = store_next_shelf(store, shelf));) {
            if (!journal_enter(journal, shelf, &(struct purge){.kind = PURGE_ALL}))
                return false;
        }
    }
    journal->unsound = true; /* so that it is written afresh */
    int error = journal_write(journal, store);
    if (error != 0)
        log_line("cannot write %s/" PURGE_LOG_NAME ": %s", folder, strerror(error));
    return true;
}
