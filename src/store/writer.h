/* A response on its way into the store: into RAM if that will have it, and onto the disk either
 * way. It belongs to the thread that fills the body. */
#pragma once

#include "store/ram/object.h"

struct store_writer {
    struct object *object;   /* while some tier has room reserved for it */
    struct object *replaced; /* the stale copy that it will replace, or NULL */
    bool in_ram;
    struct disk_entry *on_disk; /* while only the disk has */
    bool streams;               /* the body is a stream, which the disk follows */
    double frequency;           /* of a copy from another node; otherwise 0 */
};

/* Makes room for `length` bytes of body. False if no tier will have the object. Either way it ends
 * in store_writer_commit or store_writer_abandon, and both objects must last until then. */
bool store_writer_begin(struct store_writer *writer, struct object *object, struct object *replaced,
                        uint64_t length);

/* The same for an object that has had `frequency` requests on another node. */
bool store_writer_begin_migrated(struct store_writer *writer, struct object *object,
                                 uint64_t length, double frequency, bool may_use_ram);

/* Before the body reaches `length`. False if it can no longer be stored. */
bool store_writer_grow(struct store_writer *writer, uint64_t length);

void store_writer_commit(struct store_writer *writer);

/* `whole`: the body has ended well, and so clients may go on reading it from disk. */
void store_writer_abandon(struct store_writer *writer, bool whole);

/* Puts a settled object in the place of the one that it renews, in both tiers. */
void store_freshen(struct object *freshened, struct object *replaced);

/* Removes a copy from both tiers, if it is still there. */
void store_remove(struct object *object);
