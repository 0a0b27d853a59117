/* The recent purges that each node has accepted, as far as this one has applied them. No I/O.
 *
 * They are saved, and pass between nodes, as one kind of text. It has a section for each log,
 *
 *     = NODE EPOCH FLOOR LAST
 *
 * which says that its writer has come to LAST, and can supply what follows FLOOR. Any of those
 * purges come next, as lines of store/purges/purge_log.h with numbers for stamps. */
#pragma once

#include "proxy/herald.h"

struct history {
    const char *node;
    struct purge_mark last;
    uint64_t floor;
    struct buffer lines; /* from after the floor up to the last */
};

/* Part of its owner's struct, and zeroed at first. The owner sets all but the logs' contents. */
struct chronicle {
    /* For each purge of another node that is new here, in order, with that log's `last` at it.
     * For some that are beyond recall, a DOUBT with no site. NULL while a file is read. */
    void (*apply)(struct chronicle *chronicle, size_t node, struct span site,
                  const struct purge *purge);
    size_t size_limit; /* of each log */
    size_t self;
    size_t count;
    struct history logs[MOST_NODES];
};

void chronicle_free(struct chronicle *chronicle);

/* Whether there is nothing at `other` that is not at `mark`. A later epoch replaces an earlier. */
static inline bool mark_covers(struct purge_mark mark, struct purge_mark other)
{
    return mark.epoch != other.epoch ? mark.epoch > other.epoch : mark.number >= other.number;
}

/* Adds lines to this node's own log, which ends at `last` even if some are missing. */
void chronicle_add_own(struct chronicle *chronicle, struct span lines, uint64_t last);

/* Appends a log's section as of the number `last`, with the purges that a reader at `since` lacks
 * for as long as `out` is shorter than `limit`. */
void chronicle_write(const struct chronicle *chronicle, size_t node, struct purge_mark since,
                     uint64_t last, size_t limit, struct buffer *out);

/* Takes what is new in a text. Nobody else's word is taken for this node's own log. False if the
 * text is damaged. */
bool chronicle_take(struct chronicle *chronicle, struct span text);

/* Sets `marks`, by the node's index, to how far the text's writer has come. */
void chronicle_read_marks(const struct chronicle *chronicle, struct span text,
                          struct purge_mark marks[MOST_NODES]);
