#include "store/disk/evict.h"

#include "base/hash.h"
#include "store/disk/index.h"

/* The most that is evicted while a worker waits, or the lock is held. */
#define EVICTION_STEP (128 * KIB)

static struct disk_entry *entry_of(const struct evict_entry *usage)
{
    return CONTAINER_OF(usage, struct disk_entry, usage);
}

static void drop_victim(struct evict_entry *victim, void *context UNUSED)
{
    struct site_disk *site = entry_of(victim)->site;
    site->stats.evictions++;
    site->disk->stats.evictions++;
    entry_mark_removed(entry_of(victim));
}

static bool belongs_to_site(const struct evict_entry *resident, void *site)
{
    return entry_of(resident)->site == site;
}

static struct evict_entry *draw_from_site(void *context)
{
    struct site_disk *site = context;
    if (site->stats.objects == 0)
        return NULL;
    uint64_t number = hash_extend(++site->disk->draws, SPAN(""));
    return &site_disk_entry(site, number % site->stats.objects)->usage;
}

/* Each evicts up to `most` of what `bytes` more would put over its limit. */

static bool evict_from_site(struct site_disk *site, struct evict_entry *candidate, uint64_t bytes,
                            uint64_t most)
{
    static const struct evict_filter own = {.allows = belongs_to_site, .draw = draw_from_site};
    uint64_t needed = site->stats.bytes + bytes;
    return site->stats.limit == 0 || needed <= site->stats.limit ||
           evict_make_room_among(site->disk->evict, candidate,
                                 MIN(needed - site->stats.limit, most), &own, drop_victim, site);
}

static bool evict_from_any_site(struct disk *disk, struct evict_entry *candidate, uint64_t bytes,
                                uint64_t most)
{
    int64_t excess = (int64_t)bytes - disk->free_bytes;
    return excess <= 0 ||
           evict_make_room(disk->evict, candidate, MIN((uint64_t)excess, most), drop_victim, NULL);
}

bool disk_index_make_room(struct site_disk *site, struct disk_entry *candidate, uint64_t bytes)
{
    uint64_t most = MIN(bytes, EVICTION_STEP);
    return evict_from_site(site, &candidate->usage, bytes, most) &&
           evict_from_any_site(site->disk, &candidate->usage, bytes, most);
}

bool disk_index_evict_excess(struct disk *disk)
{
    uint64_t before = disk->stats.evictions;
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!evict_from_site(site, NULL, 0, EVICTION_STEP))
            evict_from_site(site, NULL, 0, 1);
        if (disk->stats.evictions != before)
            return true;
    }
    if (!evict_from_any_site(disk, NULL, 0, EVICTION_STEP))
        evict_from_any_site(disk, NULL, 0, 1);
    return disk->stats.evictions != before;
}
