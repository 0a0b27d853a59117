/* Writes one response into the store as its body arrives: into RAM if that admits it, and onto the
 * disk either way. A writer belongs to the thread that fills the body. */
#pragma once

#include "store/ram/object.h"

struct store_writer {
    struct object *object;   /* NULL unless a write has begun */
    struct object *replaced; /* the stale copy that it will replace, or NULL */
    bool in_ram;
    struct disk_entry *on_disk; /* set if only the disk has room for it */
    bool streams;               /* the body is a stream, which the disk's writer reads */
    double frequency;           /* of a copy from another node; otherwise 0 */
};

/* Makes room for `length` bytes of body. False if no tier admits the object. Either way the write
 * ends in store_writer_commit or store_writer_abandon, and both objects must last until then. */
bool store_writer_begin(struct store_writer *writer, struct object *object, struct object *replaced,
                        uint64_t length);

/* The same for an object that has had `frequency` requests on another node. */
bool store_writer_begin_migrated(struct store_writer *writer, struct object *object,
                                 uint64_t length, double frequency, bool may_use_ram);

/* Call before the body grows to `length`. False if it can no longer be stored. */
bool store_writer_grow(struct store_writer *writer, uint64_t length);

void store_writer_commit(struct store_writer *writer);

/* `whole` says that the body has ended well, so that clients may go on reading it from disk. */
void store_writer_abandon(struct store_writer *writer, bool whole);

/* Replaces a stale object, in both tiers, with the compact copy of it that a 304 has freshened. */
void store_freshen(struct object *freshened, struct object *replaced);

/* Removes an object from both tiers, if it is still there. */
void store_remove(struct object *object);
