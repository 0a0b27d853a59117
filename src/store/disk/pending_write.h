/* An object's way onto the disk, as its fill sees it. Nothing here waits for the disk.
 *
 * A body that is kept in memory is written after it has ended. One that is too large for that is
 * streamed: the writer follows it as one more reader, and clients that cannot keep up with it, or
 * that come after its start has gone, read it back through stream_read.h. */
#pragma once

#include "store/disk/disk.h"

struct disk_entry;

/* Makes room for `fill` with `length` bytes of body. NULL if it is not worth what it would evict,
 * or if the disk is behind or out of order. With a `frequency` of 0 a request has just missed it;
 * with any other it has had so many. Ends in pending_write_commit or pending_write_abandon. */
struct disk_entry *pending_write_open(struct site_disk *site, const struct object *fill,
                                      uint64_t length, double frequency);

/* Before the body reaches `length`. False if the disk has given up on it. */
bool pending_write_grow(struct disk_entry *entry, const struct object *fill, uint64_t length);

/* Turns the fill's body, which has been kept so far, into a stream. */
void pending_write_stream(struct disk_entry *entry, struct object *fill);

/* Whether it has more readers than the writer and one client, who on its own may set the pace. */
static inline bool stream_has_company(struct body *stream)
{
    return body_reader_count(stream) > 2;
}

/* The body is whole. Returns whether requests will now find it. */
bool pending_write_commit(struct disk_entry *entry, struct object *fill);

/* With `whole`, the rest of a stream is still written for the clients that read it from disk. */
void pending_write_abandon(struct disk_entry *entry, bool whole);

/* Gives the copy of `predecessor` the head of `renewed`. False if there is no such copy. */
bool pending_write_freshen(struct site_disk *site, struct object *renewed,
                           const struct object *predecessor);

/* The rest is private to this folder. */

/* Gives a listed entry a new head. Returns what the caller must release once it has unlocked. */
struct object *pending_write_set_head(struct disk_entry *entry, struct object *head);
