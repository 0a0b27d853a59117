/* Saves the purge logs in the file `cluster-purges`, from its own thread. It writes only after the
 * store has saved the purges themselves, so the file never lists one that a crash could undo. */
#pragma once

#include "base/offload.h"
#include "cluster/purges/logs.h"
#include "proxy/proxy.h"

/* The owner embeds it, zeroed. */
struct purge_log_writer {
    /* For the owner to read. The positions advance even after an error. */
    struct log_position saved[MOST_NODES];
    int error; /* of the last write: 0 or an errno */

    struct purge_logs *logs;
    struct proxy *proxy;
    void (*done)(struct purge_log_writer *writer);
    size_t file_size;
    size_t compact_size; /* when it was last written whole */
    struct loop *thread;
    struct offload offload;

    /* These belong to the thread while the offload is pending. */
    struct log_position saving[MOST_NODES];
    struct buffer text;
    bool whole;
    int result;
    struct store_waiter store_waiter;
};

/* Reads the file into logs that have no `apply` yet. It blocks. If the folder has lost purges,
 * `*loss` says how, and any log that cannot be trusted is left empty, with no epoch. False, with a
 * line in `errors`, if the file is unreadable or from a newer release; it is then left alone. */
bool purge_log_writer_load(struct purge_log_writer *writer, struct purge_logs *logs,
                           struct proxy *proxy, const char **loss, struct buffer *errors);

/* Rewrites the file, which may end in half a line, before the thread starts. It blocks. */
void purge_log_writer_rewrite(struct purge_log_writer *writer, bool after_loss);

/* `done` runs on `loop` after each write. False if there is no thread to be had. */
bool purge_log_writer_start(struct purge_log_writer *writer, struct loop *loop,
                            void (*done)(struct purge_log_writer *writer));
void purge_log_writer_stop(struct purge_log_writer *writer);

/* Starts a write, unless one is under way or there is nothing new. */
void purge_log_writer_save(struct purge_log_writer *writer);
