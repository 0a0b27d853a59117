/* Keeps a chronicle in the file `cluster-purges`, from a thread of its own. Nothing is written
 * until the store has saved the purges themselves, so the file never claims one that a crash
 * could undo. */
#pragma once

#include "cluster/purges/logs.h"
#include "proxy/proxy.h"
#include "store/purges/purge_file.h"

/* Part of its owner's struct, and zeroed at first. */
struct purge_log_writer {
    /* For the owner to read. After an error the marks move on even so. */
    struct log_position saved[MOST_NODES];
    int error; /* of the last write: 0 or an errno */

    struct purge_logs *purge_logs;
    struct proxy *proxy;
    void (*done)(struct purge_log_writer *writer);
    size_t file_size;
    size_t compact_size; /* when it was last written whole */
    bool busy;
    struct task conclude;

    /* The thread's, while busy. */
    struct loop *thread;
    struct log_position saving[MOST_NODES];
    struct buffer text;
    bool whole;
    int outcome;
    struct store_waiter store_waiter;
    struct task write;
};

/* Reads the file into a chronicle that has no `apply` yet. Blocks. If the folder has lost purges,
 * `*loss` says how, and any log that cannot be trusted is left empty, with no epoch. False for a
 * file that is newer or cannot be read, which is left alone, with a line in `errors`. */
bool purge_log_writer_load(struct purge_log_writer *writer, struct purge_logs *purge_logs,
                           struct proxy *proxy, const char **loss, struct buffer *errors);

/* Before purge_log_writer_start: writes the file afresh, since it may end in half a line. Blocks.
 */
void purge_log_writer_rewrite(struct purge_log_writer *writer, bool after_loss);

/* `done` runs on `loop` after each write. False if there is no thread to be had. */
bool purge_log_writer_start(struct purge_log_writer *writer, struct loop *loop,
                            void (*done)(struct purge_log_writer *writer));
void purge_log_writer_stop(struct purge_log_writer *writer);

/* Starts a write, unless one is under way or there is nothing new. */
void purge_log_writer_save(struct purge_log_writer *writer);
