/* Keeps the file of purges in step with the ledgers. Private to the store.
 * All but journal_enter is for one thread at a time, and blocks.
 *
 * The file also notes how far the folder's other files had come, so that a start can tell if one of
 * them is an old copy. A note is a purge of a site that cannot exist, such as "/cache.mdb", which
 * Larder 0.1 passes over. */
#pragma once

#include "store/ram/private.h"

struct journal {
    pthread_mutex_t lock;
    struct buffer pending;            /* lines */
    int64_t latest;                   /* the stamp of the last purge entered */
    struct purge_file_position saved; /* of the file, as it was last read or synced */
    int64_t cluster_log;              /* as store_cluster_log */

    int64_t identity;   /* that the file is written with */
    int64_t cache_file; /* the disk_synced_stamp of one that needs none of the purges forgotten */
    size_t file_size;
    size_t compact_size; /* when it was last written whole */
    bool unsound;        /* the file may lack something, or end in half a line */

    /* What journal_read found. */
    bool is_missing;
    bool is_damaged;
    bool has_forgotten; /* it had purges of sites that have gone */
};

/* Puts the purge in the shelf's ledger and queues its line. False if memory ran out. */
bool journal_enter(struct journal *journal, struct site_cache *cache, const struct purge *purge);

/* Writes and syncs what has been entered. Returns 0 or an errno. */
int journal_write(struct journal *journal, struct store *store);

/* From any thread, as store_note_cluster_log. */
void journal_note_cluster_log(struct journal *journal, int64_t stamp);

/* Purges have been taken out of the ledgers, so the file will lose them. */
void journal_note_forgetting(struct journal *journal, struct store *store);

/* Puts the file's purges in the ledgers. False for a file that is newer or cannot be read, with a
 * line in `errors`. */
bool journal_read(struct journal *journal, struct store *store, struct buffer *errors);

/* Once the disk tier is open: writes the file afresh. False if memory ran out. */
bool journal_start(struct journal *journal, struct store *store);
