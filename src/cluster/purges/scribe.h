/* Keeps a chronicle in the file `cluster-purges`, from a thread of its own. Nothing is written
 * until the store has saved the purges themselves, so the file never claims one that a crash
 * could undo. */
#pragma once

#include "cluster/purges/chronicle.h"
#include "proxy/proxy.h"
#include "store/purges/purge_log.h"

/* Part of its owner's struct, and zeroed at first. */
struct scribe {
    /* For the owner to read. After an error the marks move on even so. */
    struct purge_mark saved[MOST_NODES];
    int error; /* of the last write: 0 or an errno */

    struct chronicle *chronicle;
    struct proxy *proxy;
    void (*done)(struct scribe *scribe);
    size_t file_size;
    size_t compact_size; /* when it was last written whole */
    bool busy;
    struct task conclude;

    /* The thread's, while busy. */
    struct loop *thread;
    struct purge_mark saving[MOST_NODES];
    struct buffer text;
    bool whole;
    int outcome;
    struct receipt receipt;
    struct task write;
};

/* Reads the file into a chronicle that has no `apply` yet. Blocks. If the folder has lost purges,
 * `*loss` says how, and any log that cannot be trusted is left empty, with no epoch. False for a
 * file that is newer or cannot be read, which is left alone, with a line in `errors`. */
bool scribe_load(struct scribe *scribe, struct chronicle *chronicle, struct proxy *proxy,
                 const char **loss, struct buffer *errors);

/* Before scribe_start: writes the file afresh, since it may end in half a line. Blocks. */
void scribe_rewrite(struct scribe *scribe, bool after_loss);

/* `done` runs on `loop` after each write. False if there is no thread to be had. */
bool scribe_start(struct scribe *scribe, struct loop *loop, void (*done)(struct scribe *scribe));
void scribe_stop(struct scribe *scribe);

/* Starts a write, unless one is under way or there is nothing new. */
void scribe_save(struct scribe *scribe);
