/* A response on its way into the store: into RAM if that will have it, and onto the disk either
 * way. It belongs to the thread that fills the body. */
#pragma once

#include "store/object.h"

struct intake {
    struct object *object;      /* while some tier has room reserved for it */
    struct object *predecessor; /* the stale copy that it will replace, or NULL */
    bool in_ram;
    struct disk_entry *on_disk; /* while only the disk has */
    bool streams;               /* the body is a stream, which the disk follows */
    double frequency;           /* of a copy from another node; otherwise 0 */
};

/* Makes room for `length` bytes of body. False if no tier will have the object. Either way it ends
 * in intake_commit or intake_abandon, and both objects must last until then. */
bool intake_begin(struct intake *intake, struct object *object, struct object *predecessor,
                  uint64_t length);

/* The same for an object that has had `frequency` requests on another node. */
bool intake_begin_copy(struct intake *intake, struct object *object, uint64_t length,
                       double frequency, bool may_use_ram);

/* Before the body reaches `length`. False if it can no longer be stored. */
bool intake_grow(struct intake *intake, uint64_t length);

void intake_commit(struct intake *intake);

/* `whole`: the body has ended well, and so clients may go on reading it from disk. */
void intake_abandon(struct intake *intake, bool whole);

/* Puts a settled object in the place of the one that it renews, in both tiers. */
void intake_renew(struct object *renewed, struct object *predecessor);

/* Removes a copy from both tiers, if it is still there. */
void intake_withdraw(struct object *object);
