/* The recent purges that each node has accepted, as far as this one has applied them. No I/O.
 *
 * They are saved, and pass between nodes, as one kind of text. It has a section for each log,
 *
 *     = NODE EPOCH FLOOR LAST
 *
 * which says that its writer has come to LAST, and can supply what follows FLOOR. Any of those
 * purges come next, as lines of store/purges/purge_file.h with numbers for stamps.
 *
 * Each run of a node numbers its purges in an epoch of its own, going on from the last number that
 * it has. So that a reader can tell whether that is where it left off, a section comes after a line
 *
 *     = NODE/ended EPOCH 0 LAST
 *
 * for each earlier epoch that the reader may be in. Only the file has lines
 *
 *     = NODE/purges 1 IDENTITY LATEST
 *
 * which give the position of the store's own file of purges. Larder 0.1 takes both kinds for the
 * sections of nodes that it does not know, and passes over them. */
#pragma once

#include "proxy/purge_bus.h"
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
    struct buffer lines; /* from after the floor up to the last */
};

/* Part of its owner's struct, and zeroed at first. The owner sets all but the logs' contents. */
struct purge_logs {
    /* For each purge of another node that is new here, in order, with that log's `last` at it.
     * For some that are beyond recall, a DOUBT with no site. NULL while a file is read. */
    void (*apply)(struct purge_logs *purge_logs, size_t node, struct span site,
                  const struct purge *purge);
    size_t size_limit; /* of each log */
    size_t self;
    size_t count;
    struct node_log logs[MOST_NODES];

    /* Set in taking a text. */
    struct purge_file_position store_position; /* the last that a file gives for this node */
    bool has_dropped_purges; /* their log went on without them, so others may never get them */
    bool ran_out_of_memory;
};

void purge_logs_free(struct purge_logs *purge_logs);

/* Whether `mark` is at `other` or later. */
static inline bool log_position_covers(struct log_position mark, struct log_position other)
{
    return mark.epoch != other.epoch ? mark.epoch > other.epoch : mark.number >= other.number;
}

/* Whether the log has come by way of `mark`. */
bool node_log_includes(const struct node_log *log, struct log_position mark);

/* The lines after a number, which is neither below the floor nor beyond the last. */
struct span node_log_lines_after(const struct node_log *log, uint64_t number);

/* Has this node's own log go on in a later epoch. It must be added to at once. */
void purge_logs_begin_epoch(struct purge_logs *purge_logs, uint64_t epoch);

/* Adds lines to this node's own log, which ends at `last` even if some are missing. */
void purge_logs_add_own(struct purge_logs *purge_logs, struct span lines, uint64_t last);

/* Appends a log's section as of the number `last`, with the purges that a reader at `since` lacks
 * for as long as `out` is shorter than `limit`. */
void purge_logs_write(const struct purge_logs *purge_logs, size_t node, struct log_position since,
                      uint64_t last, size_t limit, struct buffer *out);

void purge_logs_write_store_position(const struct purge_logs *purge_logs,
                                     struct purge_file_position position, struct buffer *out);

/* Takes what is new in a text. Nobody else's word is taken for this node's own log. False if the
 * text is damaged. */
bool purge_logs_take(struct purge_logs *purge_logs, struct span text);

/* Sets `marks`, by the node's index, to how far the text's writer has come. */
void purge_logs_read_positions(const struct purge_logs *purge_logs, struct span text,
                               struct log_position marks[MOST_NODES]);
