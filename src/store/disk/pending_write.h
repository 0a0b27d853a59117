/* Writes an object to the disk tier, from the thread that fills it. Nothing here waits for I/O.
 *
 * A body that is kept in memory is written after it has ended. One that is too large for that is
 * streamed: the writer thread follows it as one more reader. Clients that cannot keep up, or that
 * arrive after its start has been freed, read it back through stream_read.h. */
#pragma once

#include "store/disk/disk.h"

struct disk_entry;

/* Reserves space for `fill` with `length` bytes of body. Returns NULL if it is worth less than what
 * it would evict, or if the disk is backlogged or has failed. `frequency` is how many requests the
 * object has had, or 0 if a request has just missed it. The caller ends the write with
 * pending_write_commit or pending_write_abandon. */
struct disk_entry *pending_write_open(struct site_disk *site, const struct object *fill,
                                      uint64_t length, double frequency);

/* Call before the body grows to `length`. False if the disk cannot store it after all. */
bool pending_write_grow(struct disk_entry *entry, const struct object *fill, uint64_t length);

/* Turns the fill's body, which has been kept so far, into a stream. */
void pending_write_stream(struct disk_entry *entry, struct object *fill);

/* Call once the body is whole. Returns whether requests will find the object from now on. */
bool pending_write_commit(struct disk_entry *entry, struct object *fill);

/* If the body is `whole`, the rest of a stream is still written, for clients that read it back. */
void pending_write_abandon(struct disk_entry *entry, bool whole);

/* Gives the disk's copy of `replaced` the head of `freshened`. False if there is no such copy. */
bool pending_write_freshen(struct site_disk *site, struct object *freshened,
                           const struct object *replaced);

/* The rest is private to this directory, and the caller holds the disk's lock. */

struct pending_write;

/* Gives a live entry a new head, taking over the caller's reference to it. Returns an object, or
 * NULL, that the caller must release after unlocking. */
struct object *pending_write_set_head(struct disk_entry *entry, struct object *head);

void pending_write_wake_waiters(struct pending_write *pending);

/* Takes the pending write, if any, from the entry. The caller frees it after unlocking. */
struct pending_write *pending_write_detach(struct disk_entry *entry);
void pending_write_free(struct pending_write *pending);
