/* Objects on their way from one node to another. No I/O and no clock.
 *
 * A parcel is "LRDP", a format number, and frames, of which the last says how the copy stands.
 * An object is a HEAD frame and then BYTES frames up to its length, or else a CUT. It may run on
 * into the next parcel. Numbers are big-endian. docs/moving.md gives the layout. */
#pragma once

#include "store/object.h"

#define PARCEL_FORMAT 1

/* What a frame of BYTES holds at most. */
#define PARCEL_PIECE (128 * KIB)

enum frame_kind {
    FRAME_HEAD = 'H',
    FRAME_BYTES = 'B',
    FRAME_CUT = 'C',
    FRAME_END = 'E',
};

/* An age travels in place of an instant, so the nodes' clocks need not agree. */
struct parcel_head {
    struct object_parts parts; /* less the shelf, the key's hash, `begun` and `freshness.born` */
    int64_t age;
    uint64_t length;
    float frequency;
};

struct parcel_end {
    bool ends_pass;
    uint64_t left; /* about how many objects the whole copy has still to bring */
};

struct frame {
    enum frame_kind kind;
    union {
        struct parcel_head head;
        struct span bytes;
        struct parcel_end end;
    };
};

void parcel_begin(struct buffer *out);
void parcel_append(struct buffer *out, const struct frame *frame);

struct parcel_summary {
    struct span frames;
    size_t heads;
    struct parcel_end end;
};

/* Returns NULL if the parcel is well formed from end to end, or else what is wrong. */
const char *parcel_check(struct span parcel, struct parcel_summary *summary);

/* Takes the next frame, which points into the parcel. False if it is malformed. */
bool parcel_next(struct span *frames, struct frame *frame);
