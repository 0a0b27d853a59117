/* What is on disk, as memory knows it: entries by key, and the room that they take. A change is
 * in force here at once, and reaches the file as a chore for the writer. Private to this folder.
 * The disk's lock is held for every call that does not say otherwise. */
#pragma once

#include "store/disk/private.h"

/* These need no lock. */
uint64_t rack_key_hash(const struct rack *rack, struct span key);
uint64_t usage_key_of(const struct disk *disk, uint64_t key_hash, struct span variant);
uint32_t head_hash_of(const struct disk *disk, const struct object_parts *parts);

/* A filling entry with one reference, or NULL. Needs no lock. */
struct disk_entry *entry_create(struct rack *rack, uint64_t key_hash);

static inline struct disk_entry *entry_retain(struct disk_entry *entry)
{
    entry->references++;
    return entry;
}

/* Without the lock. The last release has the entry erased from the file and freed. */
void entry_release(struct disk_entry *entry);
void entry_release_locked(struct disk_entry *entry);

/* Whether its body is beyond reading or writing. Needs no lock. */
static inline bool entry_is_lost(const struct disk_entry *entry)
{
    return entry->broken ||
           (entry->number != 0 && entry->number < entry->rack->disk->oldest_number);
}

static inline struct place entry_place(const struct disk_entry *entry)
{
    return (struct place){entry->key_hash, entry->number};
}

/* Shows `visit` every entry that has been listed and is not yet freed. */
void catalogue_each(const struct disk *disk,
                    void (*visit)(void *context, const struct disk_entry *entry), void *context);

/* Changes the room that a filling entry takes. */
void entry_resize(struct disk_entry *entry, uint64_t size);

/* Lets requests find a filling entry, in place of its variant's older copy. Its usage has been
 * readied. If a later copy is there or memory ran out, it is gone instead. */
bool entry_list(struct disk_entry *entry);

/* Gives up an entry, whatever its state. */
void entry_unlist(struct disk_entry *entry);

/* The same, for one that the policy has given up already. */
void entry_let_go(struct disk_entry *entry);

/* Has the writer bring the file in line with the entry. */
void entry_queue(struct disk_entry *entry);

/* Counts `requests` for a listed entry. */
void entry_touch(struct disk_entry *entry, double requests);

/* Has a listed entry's frequency saved, if the file's is far off. */
void entry_review_frequency(struct disk_entry *entry);

/* The key's entries in any state, newest first: the first, or the one after. */
struct disk_entry *catalogue_next(struct rack *rack, uint64_t key_hash, struct disk_entry *entry);
/* The listed entry of one variant, or NULL. */
struct disk_entry *catalogue_find(struct rack *rack, uint64_t key_hash, uint64_t usage_key);
/* catalogue_find for an object's key and variant. Takes the lock, and leaves it held either way. */
struct disk_entry *catalogue_lock_and_find(struct rack *rack, const struct object *object);
/* As rack_version. */
uint64_t catalogue_version(struct rack *rack, uint64_t key_hash);

static inline struct disk_entry *rack_entry(const struct rack *rack, size_t slot)
{
    return *(struct disk_entry **)pages_at(&rack->entries, slot);
}

/* Whether the writer is so far behind that upkeep should give it no more. */
bool chores_are_many(const struct disk *disk);

/* The next chore, with a reference, or NULL. */
struct disk_entry *chores_take(struct disk *disk);

/* Whether the chores queued before `*milestone` was set have been committed. */
void milestone_set(struct disk *disk, struct milestone *milestone);
bool milestone_is_passed(struct disk *disk, struct milestone *milestone);

/* Lets go of every entry, leaving the file as it is. One that somebody has failed to release stays,
 * and holds its shelf, so that the leak shows. No thread is left, and no lock needed. */
void catalogue_free(struct disk *disk);
