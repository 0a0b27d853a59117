#include "evict/ghosts.h"

#include <string.h>

#include "base/assert.h"

struct item {
    uint32_t tag; /* never 0 */
    struct evict_record record;
};

/* Newest first, then zeroes. */
struct bucket {
    struct item items[GHOST_BUCKET_LENGTH];
};

void ghosts_init(struct ghost_table *ghosts)
{
    *ghosts = (struct ghost_table){.buckets = PAGES_OF(struct bucket, 3)};
}

void ghosts_free(struct ghost_table *ghosts)
{
    pages_trim(&ghosts->buckets, 0);
}

static uint32_t tag_of(uint64_t key)
{
    uint32_t tag = (uint32_t)(key ^ key >> 32);
    return tag ? tag : 1;
}

static size_t highest_bit(size_t number)
{
    return (size_t)1 << (63 - __builtin_clzll(number));
}

static struct bucket *bucket_at(const struct ghost_table *ghosts, size_t index)
{
    return pages_at(&ghosts->buckets, index);
}

static struct bucket *bucket_of(const struct ghost_table *ghosts, uint32_t tag)
{
    size_t half = highest_bit(ghosts->bucket_count);
    size_t index = tag & (2 * half - 1);
    return bucket_at(ghosts, index < ghosts->bucket_count ? index : index - half);
}

static size_t length_of(const struct bucket *bucket)
{
    size_t length = 0;
    while (length < GHOST_BUCKET_LENGTH && bucket->items[length].tag)
        length++;
    return length;
}

static void push(struct ghost_table *ghosts, struct item item)
{
    struct item *items = bucket_of(ghosts, item.tag)->items;
    size_t lost = GHOST_BUCKET_LENGTH - 1;
    if (!items[lost].tag)
        ghosts->count++;
    else if (items[lost - 1].record.count < items[lost].record.count)
        lost--;
    memmove(items + 1, items, lost * sizeof *items);
    items[0] = item;
}

/* Empties a bucket into wherever its items now belong. */
static void rehash(struct ghost_table *ghosts, struct bucket *bucket)
{
    struct bucket old = *bucket;
    size_t length = length_of(&old);
    *bucket = (struct bucket){0};
    ASSERT(ghosts->count >= length);
    ghosts->count -= length;
    while (length > 0)
        push(ghosts, old.items[--length]);
}

static void grow(struct ghost_table *ghosts)
{
    size_t added = ghosts->bucket_count;
    if (!pages_reserve(&ghosts->buckets, added + 1))
        return;
    *bucket_at(ghosts, added) = (struct bucket){0};
    ghosts->bucket_count++;
    if (added > 0)
        rehash(ghosts, bucket_at(ghosts, added - highest_bit(added)));
}

static void shrink(struct ghost_table *ghosts)
{
    rehash(ghosts, bucket_at(ghosts, --ghosts->bucket_count));
    pages_trim(&ghosts->buckets, ghosts->bucket_count);
}

void ghosts_fit(struct ghost_table *ghosts, size_t length)
{
    size_t wanted = length / GHOST_BUCKET_LENGTH;
    /* Growing early keeps buckets from overflowing while there is still room to be had. */
    bool crowded = 4 * ghosts->count >= ghosts->bucket_count * GHOST_BUCKET_LENGTH;
    if (ghosts->bucket_count < wanted && crowded)
        grow(ghosts);
    else if (ghosts->bucket_count > wanted + wanted / 16 + 1)
        shrink(ghosts);
}

static struct item *find(const struct ghost_table *ghosts, uint32_t tag)
{
    if (ghosts->bucket_count == 0)
        return NULL;
    struct item *items = bucket_of(ghosts, tag)->items;
    for (size_t i = 0; i < GHOST_BUCKET_LENGTH; i++)
        if (items[i].tag == tag)
            return &items[i];
    return NULL;
}

bool ghosts_contains(const struct ghost_table *ghosts, uint64_t key)
{
    return find(ghosts, tag_of(key));
}

bool ghosts_take(struct ghost_table *ghosts, uint64_t key, struct evict_record *record)
{
    struct item *item = find(ghosts, tag_of(key));
    if (!item)
        return false;
    *record = item->record;
    struct item *last = &bucket_of(ghosts, item->tag)->items[GHOST_BUCKET_LENGTH - 1];
    memmove(item, item + 1, (size_t)(last - item) * sizeof *item);
    *last = (struct item){0};
    ghosts->count--;
    return true;
}

void ghosts_add(struct ghost_table *ghosts, uint64_t key, struct evict_record record)
{
    /* Two misses for one key may overlap. The first took the record, and so counts more. */
    struct evict_record other;
    if (ghosts_take(ghosts, key, &other) && other.count > record.count)
        record = other;
    if (ghosts->bucket_count > 0)
        push(ghosts, (struct item){tag_of(key), record});
}

void ghosts_sweep(struct ghost_table *ghosts, ghosts_visit *visit, void *context)
{
    if (ghosts->bucket_count == 0)
        return;
    ghosts->sweep_position = (ghosts->sweep_position + 1) % ghosts->bucket_count;
    struct bucket *bucket = bucket_at(ghosts, ghosts->sweep_position);
    for (size_t i = 0, length = length_of(bucket); i < length; i++)
        visit(&bucket->items[i].record, context);
}
