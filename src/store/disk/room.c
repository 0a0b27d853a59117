#include "store/disk/room.h"

#include "base/hash.h"
#include "store/disk/catalogue.h"

/* The most that is evicted while a worker waits, or the lock is held. */
#define EVICTION_STEP (128 * KIB)

static struct disk_entry *owner_of(const struct evict_entry *usage)
{
    return CONTAINER_OF(usage, struct disk_entry, usage);
}

static void drop_victim(struct evict_entry *victim, void *context UNUSED)
{
    struct rack *rack = owner_of(victim)->rack;
    rack->figures.evictions++;
    rack->disk->figures.evictions++;
    entry_let_go(owner_of(victim));
}

static bool is_own(const struct evict_entry *resident, void *rack)
{
    return owner_of(resident)->rack == rack;
}

static struct evict_entry *draw_own(void *context)
{
    struct rack *rack = context;
    if (rack->figures.objects == 0)
        return NULL;
    uint64_t number = hash_extend(++rack->disk->draws, SPAN(""));
    return &rack_entry(rack, number % rack->figures.objects)->usage;
}

/* Each evicts up to `most` of what `bytes` more would put over its limit. */

static bool relieve_rack(struct rack *rack, struct evict_entry *contender, uint64_t bytes,
                         uint64_t most)
{
    static const struct evict_filter own = {.allows = is_own, .draw = draw_own};
    uint64_t needed = rack->figures.bytes + bytes;
    return rack->figures.limit == 0 || needed <= rack->figures.limit ||
           evict_make_room_among(rack->disk->evict, contender,
                                 MIN(needed - rack->figures.limit, most), &own, drop_victim, rack);
}

static bool relieve_disk(struct disk *disk, struct evict_entry *contender, uint64_t bytes,
                         uint64_t most)
{
    int64_t excess = (int64_t)bytes - disk->room;
    return excess <= 0 ||
           evict_make_room(disk->evict, contender, MIN((uint64_t)excess, most), drop_victim, NULL);
}

bool room_make(struct rack *rack, struct disk_entry *contender, uint64_t bytes)
{
    uint64_t most = MIN(bytes, EVICTION_STEP);
    return relieve_rack(rack, &contender->usage, bytes, most) &&
           relieve_disk(rack->disk, &contender->usage, bytes, most);
}

bool room_trim(struct disk *disk)
{
    uint64_t before = disk->figures.evictions;
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (!relieve_rack(rack, NULL, 0, EVICTION_STEP))
            relieve_rack(rack, NULL, 0, 1);
        if (disk->figures.evictions != before)
            return true;
    }
    if (!relieve_disk(disk, NULL, 0, EVICTION_STEP))
        relieve_disk(disk, NULL, 0, 1);
    return disk->figures.evictions != before;
}
