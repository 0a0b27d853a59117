/* The format in which objects go from one node to another. No I/O and no clock.
 *
 * A batch is "LRDP", a format number, and frames, of which the last says how much is left to copy.
 * An object is a HEAD frame and then BYTES frames up to its length, or else a CUT. It may run on
 * into the next batch. Numbers are big-endian. docs/moving.md gives the layout. */
#pragma once

#include "store/ram/object.h"

#define OBJECT_BATCH_FORMAT 1

/* What a frame of BYTES holds at most. */
#define BATCH_FRAME_BYTES_LIMIT (128 * KIB)

enum batch_frame_kind {
    BATCH_FRAME_HEAD = 'H',
    BATCH_FRAME_BYTES = 'B',
    BATCH_FRAME_CUT = 'C',
    BATCH_FRAME_END = 'E',
};

/* An age travels in place of an instant, so the nodes' clocks need not agree. */
struct batch_frame_head {
    /* Without `cache`, the key's hash, `fetch_stamp` and `freshness.generated_at`. */
    struct object_parts parts;
    int64_t age;
    uint64_t length;
    float frequency;
};

struct batch_frame_end {
    bool ends_pass;
    uint64_t left; /* about how many objects are still to come, in all passes */
};

struct batch_frame {
    enum batch_frame_kind kind;
    union {
        struct batch_frame_head head;
        struct span bytes;
        struct batch_frame_end end;
    };
};

void object_batch_begin(struct buffer *out);
void object_batch_append(struct buffer *out, const struct batch_frame *frame);

struct object_batch_summary {
    struct span frames;
    size_t heads;
    struct batch_frame_end end;
};

/* Returns NULL if the batch is well formed from end to end, or else what is wrong. */
const char *object_batch_check(struct span batch, struct object_batch_summary *summary);

/* Takes the next frame, which points into the batch. False if it is malformed. */
bool object_batch_next(struct span *frames, struct batch_frame *frame);
