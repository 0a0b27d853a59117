/* The disk tier's index in memory: entries by key, the space that they take, and eviction. A change
 * takes effect here at once, and reaches the file through the write queue (write_op.h).
 *
 * Private to this directory. The caller holds the disk's lock unless a comment says otherwise. */
#pragma once

#include "store/disk/private.h"

/* These three need no lock. A usage key identifies one variant of a key. */
uint64_t site_disk_key_hash(const struct site_disk *site, struct span key);
uint64_t usage_key_of(const struct disk *disk, uint64_t key_hash, struct span variant);
uint32_t head_hash_of(const struct disk *disk, const struct object_parts *parts);

/* Entries. */

/* Returns a filling entry with one reference, or NULL. Needs no lock. */
struct disk_entry *entry_create(struct site_disk *site, uint64_t key_hash);

/* The caller has a reference already, or holds the lock and has found the entry live. */
static inline struct disk_entry *entry_retain(struct disk_entry *entry)
{
    unsigned before = entry->references++;
    ASSERT(before > 0);
    return entry;
}

/* The last release has the entry erased from the file and freed. entry_release is for a caller
 * that does not hold the lock. */
void entry_release(struct disk_entry *entry);
void entry_release_locked(struct disk_entry *entry);

/* Whether the entry's body can no longer be read or written. Needs no lock. */
static inline bool entry_is_lost(const struct disk_entry *entry)
{
    return entry->broken ||
           (entry->body_id != 0 && entry->body_id < entry->site->disk->oldest_body_id);
}

static inline struct db_key entry_record_key(const struct disk_entry *entry)
{
    return (struct db_key){entry->key_hash, entry->body_id};
}

/* Changes the space that is reserved for a filling entry. */
void entry_resize(struct disk_entry *entry, uint64_t size);

/* Makes a filling entry live, in place of any older copy of its variant. Its `usage` must have been
 * prepared for the policy. If the site is closed, a later copy exists or memory runs out, removes
 * the entry instead and returns false. */
bool entry_publish(struct disk_entry *entry);

/* Removes an entry in any state. */
void entry_remove(struct disk_entry *entry);

/* Removes an entry whose body cannot be written or read, and stops those who are reading it. */
void entry_mark_broken(struct disk_entry *entry);

/* Counts more requests for a live entry. Removes it if memory runs out. */
void entry_count_requests(struct disk_entry *entry, double requests);

/* Has a live entry's record rewritten if the frequency in it is far out of date. */
void entry_save_frequency_if_changed(struct disk_entry *entry);

/* Look-ups. */

/* Iterates over a key's live and removed entries, newest first. Start with a NULL `entry`. */
struct disk_entry *disk_index_next(struct site_disk *site, uint64_t key_hash,
                                   struct disk_entry *entry);

/* The live entry of one variant, or NULL. */
struct disk_entry *disk_index_find(struct site_disk *site, uint64_t key_hash, uint64_t usage_key);

/* The same for an object's key and variant. Takes the lock, and always returns with it held. */
struct disk_entry *disk_index_lock_and_find(struct site_disk *site, const struct object *object);

/* See site_disk_key_version. */
uint64_t disk_index_key_version(struct site_disk *site, uint64_t key_hash);

/* Calls `visit` for every entry that has been published and is not yet freed. */
void disk_index_for_each(const struct disk *disk,
                         void (*visit)(void *context, const struct disk_entry *entry),
                         void *context);

static inline struct disk_entry *site_disk_entry(const struct site_disk *site, size_t slot)
{
    ASSERT_LOCKED(&site->disk->lock);
    ASSERT(slot < site->stats.objects);
    return *(struct disk_entry **)pages_at(&site->entries, slot);
}

/* Eviction. */

/* Evicts to make room for `bytes` more, under both the site's limit and the disk's. False if the
 * victims are worth more than `candidate`. For a large object the writer evicts the rest later. */
bool disk_index_make_room(struct site_disk *site, struct disk_entry *candidate, uint64_t bytes);

/* Evicts a little of what exceeds the disk's limit or a site's. Returns whether it evicted any. */
bool disk_index_evict_excess(struct disk *disk);

/* Frees every entry and leaves the file as it is, once the threads have stopped. An entry with a
 * leaked reference stays and keeps its site_cache, so that the leak is reported. Takes the lock. */
void disk_index_free(struct disk *disk);

/* Loading after a start (index_load.c).
 *
 * The maintenance thread loads the ranges of key hashes in order, and a request that needs one
 * sooner has a reader thread load it. Nothing changes an old record until its range is loaded, so
 * several threads may read one range at once, and the first to finish publishes it. */

static inline unsigned hash_range_of(uint64_t key_hash)
{
    return (unsigned)(key_hash >> (64 - HASH_RANGE_BITS));
}

static inline bool hash_range_is_loaded(const struct disk *disk, unsigned range)
{
    ASSERT_LOCKED(&disk->lock);
    return disk->loaded_ranges[range / 8] >> range % 8 & 1;
}

/* The last three take the lock themselves. */

/* Loads the ranges from `first` up to `end` that are not yet loaded. False if that failed. */
bool disk_index_load_ranges(struct disk *disk, unsigned first, unsigned end);

/* Loads every range. Also false if the disk is stopping before the index is loaded. */
bool disk_index_load_all(struct disk *disk);

/* Queues the erasure of bodies that a crash left without a record. */
void disk_index_erase_loose_bodies(struct disk *disk, struct transaction *transaction);
