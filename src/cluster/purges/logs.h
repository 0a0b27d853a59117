/* Every node's log of recent purges, as far as this node has applied them. No I/O.
 *
 * The logs have one text format, on disk and between nodes. Each log has a section that starts
 *
 *     = NODE EPOCH FLOOR LAST
 *
 * to say that the writer has reached number LAST, and can supply the purges after FLOOR. Any of
 * those follow, as lines of store/purges/purge_file.h with numbers for stamps.
 *
 * Each run of a node numbers its purges in a new epoch, continuing from the last number that it
 * has. So that a reader can tell whether that is where it left off, the section is preceded by
 *
 *     = NODE/ended EPOCH 0 LAST
 *
 * for each earlier epoch that the reader may be in. Only the file has lines
 *
 *     = NODE/purges 1 IDENTITY LATEST
 *
 * which give the position of the store's own purge file. Larder 0.1 reads both kinds as sections of
 * unknown nodes, and skips them. */
#pragma once

#include "proxy/peer_purge_bus.h"
#include "store/purges/purge_file.h"

#define EPOCHS_KEPT 64

/* Where a log's earlier epochs ended, oldest first. */
struct epoch_ends {
    size_t count;
    struct log_position at[EPOCHS_KEPT];
};

struct node_log {
    const char *node;
    struct log_position last;
    struct epoch_ends ends;
    uint64_t floor;
    struct buffer lines; /* the purges numbered from floor + 1 to last.number */
};

/* The owner embeds it, zeroed, and sets everything but the logs' contents. */
struct purge_logs {
    /* Runs for each new purge of another node, in order, with that log's `last` set to it. Purges
     * that can no longer be had become one PURGE_REVALIDATE_ALL with no site. NULL while the file
     * is being read. */
    void (*apply)(struct purge_logs *logs, size_t node, struct span site,
                  const struct purge *purge);
    size_t size_limit; /* of each log */
    size_t self;
    size_t count;
    struct node_log nodes[MOST_NODES];

    /* Set by purge_logs_take. */
    struct purge_file_position store_position; /* the last that the file gives for this node */
    bool has_dropped_purges; /* a log was replaced, and others may lack the purges it had */
    bool ran_out_of_memory;
};

void purge_logs_free(struct purge_logs *logs);

/* Whether `position` is at `other` or later. */
static inline bool log_position_covers(struct log_position position, struct log_position other)
{
    return position.epoch != other.epoch ? position.epoch > other.epoch
                                         : position.number >= other.number;
}

/* Whether `position` is in the log's past or present, in any epoch that it remembers. */
bool node_log_includes(const struct node_log *log, struct log_position position);

/* The lines after `number`, which must be between the log's floor and its last. */
struct span node_log_lines_after(const struct node_log *log, uint64_t number);

/* Continues this node's own log in a later epoch. The caller must add a purge at once. */
void purge_logs_begin_epoch(struct purge_logs *logs, uint64_t epoch);

/* Appends lines to this node's own log, which then ends at `last` even if some are missing. */
void purge_logs_add_own(struct purge_logs *logs, struct span lines, uint64_t last);

/* Appends a log's section as of the number `last`, and then the purges that a reader at `since`
 * lacks, until `out` reaches `limit`. */
void purge_logs_write(const struct purge_logs *logs, size_t node, struct log_position since,
                      uint64_t last, size_t limit, struct buffer *out);

void purge_logs_write_store_position(const struct purge_logs *logs,
                                     struct purge_file_position position, struct buffer *out);

/* Applies whatever is new in a text. What another node says of this node's own log is ignored.
 * False if the text is damaged. */
bool purge_logs_take(struct purge_logs *logs, struct span text);

/* Sets `positions`, by the node's index, to how far the text's writer has come in each log. */
void purge_logs_read_positions(const struct purge_logs *logs, struct span text,
                               struct log_position positions[MOST_NODES]);
