/* What is on disk, as memory knows it: entries by key, and the room that they take. A change is
 * in force here at once, and reaches the file as a chore for the writer. Private to this folder.
 * The disk's lock is held for every call that does not say otherwise. */
#pragma once

#include "store/disk/private.h"

/* These need no lock. */
uint64_t site_disk_key_hash(const struct site_disk *site, struct span key);
uint64_t usage_key_of(const struct disk *disk, uint64_t key_hash, struct span variant);
uint32_t head_hash_of(const struct disk *disk, const struct object_parts *parts);

/* A filling entry with one reference, or NULL. Needs no lock. */
struct disk_entry *entry_create(struct site_disk *site, uint64_t key_hash);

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
           (entry->body_id != 0 && entry->body_id < entry->site->disk->oldest_body_id);
}

static inline struct db_key entry_record_key(const struct disk_entry *entry)
{
    return (struct db_key){entry->key_hash, entry->body_id};
}

/* Shows `visit` every entry that has been listed and is not yet freed. */
void disk_index_each(const struct disk *disk,
                     void (*visit)(void *context, const struct disk_entry *entry), void *context);

/* Changes the room that a filling entry takes. */
void entry_resize(struct disk_entry *entry, uint64_t size);

/* Lets requests find a filling entry, in place of its variant's older copy. Its usage has been
 * readied. If a later copy is there or memory ran out, it is gone instead. */
bool entry_publish(struct disk_entry *entry);

/* Gives up an entry, whatever its state. */
void entry_remove(struct disk_entry *entry);

/* The same, for one that the policy has given up already. */
void entry_mark_removed(struct disk_entry *entry);

/* Has the writer bring the file in line with the entry. */
void entry_queue_write(struct disk_entry *entry);

/* Counts `requests` for a listed entry. */
void entry_count_requests(struct disk_entry *entry, double requests);

/* Has a listed entry's frequency saved, if the file's is far off. */
void entry_save_frequency_if_changed(struct disk_entry *entry);

/* The key's entries in any state, newest first: the first, or the one after. */
struct disk_entry *disk_index_next(struct site_disk *site, uint64_t key_hash,
                                   struct disk_entry *entry);
/* The listed entry of one variant, or NULL. */
struct disk_entry *disk_index_find(struct site_disk *site, uint64_t key_hash, uint64_t usage_key);
/* disk_index_find for an object's key and variant. Takes the lock, and leaves it held either way.
 */
struct disk_entry *disk_index_lock_and_find(struct site_disk *site, const struct object *object);
/* As site_disk_key_version. */
uint64_t disk_index_key_version(struct site_disk *site, uint64_t key_hash);

static inline struct disk_entry *site_disk_entry(const struct site_disk *site, size_t slot)
{
    return *(struct disk_entry **)pages_at(&site->entries, slot);
}

/* Whether the writer is so far behind that upkeep should give it no more. */
bool write_queue_is_long(const struct disk *disk);

/* The next chore, with a reference, or NULL. */
struct disk_entry *write_queue_take(struct disk *disk);

/* Whether the chores queued before `*milestone` was set have been committed. */
void write_barrier_set(struct disk *disk, struct write_barrier *barrier);
bool write_barrier_is_passed(struct disk *disk, struct write_barrier *barrier);

/* Lets go of every entry, leaving the file as it is. One that somebody has failed to release stays,
 * and holds its shelf, so that the leak shows. No thread is left, and no lock needed. */
void disk_index_free(struct disk *disk);
