/* Keeps the file of purges in step with the ledgers. Private to the store.
 * All but journal_enter is for one thread at a time, and blocks. */
#pragma once

#include "store/private.h"

struct journal {
    pthread_mutex_t lock;
    struct buffer pending; /* lines */
    uint64_t entered;      /* purges so far */

    uint64_t written; /* of those, how many have been through journal_write */
    size_t file_size;
    size_t compact_size; /* when it was last written whole */
    bool unsound;        /* the file may lack something, or end in half a line */
};

/* Puts the purge in the shelf's ledger and queues its line. False if memory ran out. */
bool journal_enter(struct journal *journal, struct shelf *shelf, const struct purge *purge);

/* Writes and syncs what has been entered. Returns 0 or an errno. */
int journal_write(struct journal *journal, struct store *store);

/* As store_recover. */
bool journal_recover(struct journal *journal, struct store *store, struct buffer *errors);
