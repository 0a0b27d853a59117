#include "evict/history.h"

#include <string.h>

#include "base/macros.h"

struct item {
    uint32_t tag; /* never 0 */
    struct evict_record record;
};

/* Newest first, then zeroes. */
struct bucket {
    struct item items[HISTORY_BUCKET_LENGTH];
};

void history_init(struct history *history)
{
    *history = (struct history){.buckets = PAGES_OF(struct bucket, 3)};
}

void history_free(struct history *history)
{
    pages_trim(&history->buckets, 0);
    history_init(history);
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

static struct bucket *bucket_at(const struct history *history, size_t index)
{
    return pages_at(&history->buckets, index);
}

static struct bucket *bucket_of(const struct history *history, uint32_t tag)
{
    size_t half = highest_bit(history->bucket_count);
    size_t index = tag & (2 * half - 1);
    return bucket_at(history, index < history->bucket_count ? index : index - half);
}

static size_t length_of(const struct bucket *bucket)
{
    size_t length = 0;
    while (length < HISTORY_BUCKET_LENGTH && bucket->items[length].tag)
        length++;
    return length;
}

static void push(struct history *history, struct item item)
{
    struct item *items = bucket_of(history, item.tag)->items;
    size_t lost = HISTORY_BUCKET_LENGTH - 1;
    if (!items[lost].tag)
        history->count++;
    else if (items[lost - 1].record.count < items[lost].record.count)
        lost--;
    memmove(items + 1, items, lost * sizeof *items);
    items[0] = item;
}

/* Empties a bucket into wherever its items now belong. */
static void rehash(struct history *history, struct bucket *bucket)
{
    struct bucket old = *bucket;
    size_t length = length_of(&old);
    *bucket = (struct bucket){0};
    history->count -= length;
    while (length > 0)
        push(history, old.items[--length]);
}

static void grow(struct history *history)
{
    size_t added = history->bucket_count;
    if (!pages_reserve(&history->buckets, added + 1))
        return;
    *bucket_at(history, added) = (struct bucket){0};
    history->bucket_count++;
    if (added > 0)
        rehash(history, bucket_at(history, added - highest_bit(added)));
}

static void shrink(struct history *history)
{
    rehash(history, bucket_at(history, --history->bucket_count));
    pages_trim(&history->buckets, history->bucket_count);
}

void history_fit(struct history *history, size_t length)
{
    size_t wanted = length / HISTORY_BUCKET_LENGTH;
    /* Growing early keeps buckets from overflowing while there is still room to be had. */
    bool crowded = 4 * history->count >= history->bucket_count * HISTORY_BUCKET_LENGTH;
    if (history->bucket_count < wanted && crowded)
        grow(history);
    else if (history->bucket_count > wanted + wanted / 16 + 1)
        shrink(history);
}

static struct item *find(const struct history *history, uint32_t tag)
{
    if (history->bucket_count == 0)
        return NULL;
    struct item *items = bucket_of(history, tag)->items;
    for (size_t i = 0; i < HISTORY_BUCKET_LENGTH; i++)
        if (items[i].tag == tag)
            return &items[i];
    return NULL;
}

bool history_contains(const struct history *history, uint64_t key)
{
    return find(history, tag_of(key));
}

bool history_take(struct history *history, uint64_t key, struct evict_record *record)
{
    struct item *item = find(history, tag_of(key));
    if (!item)
        return false;
    *record = item->record;
    struct item *last = &bucket_of(history, item->tag)->items[HISTORY_BUCKET_LENGTH - 1];
    memmove(item, item + 1, (size_t)(last - item) * sizeof *item);
    *last = (struct item){0};
    history->count--;
    return true;
}

void history_add(struct history *history, uint64_t key, struct evict_record record)
{
    /* Two misses for one key may overlap. The first took the record, and so counts more. */
    struct evict_record other;
    if (history_take(history, key, &other) && other.count > record.count)
        record = other;
    if (history->bucket_count > 0)
        push(history, (struct item){tag_of(key), record});
}

void history_sweep(struct history *history, history_visit *visit, void *context)
{
    if (history->bucket_count == 0)
        return;
    history->sweep_position = (history->sweep_position + 1) % history->bucket_count;
    struct bucket *bucket = bucket_at(history, history->sweep_position);
    for (size_t i = 0, length = length_of(bucket); i < length; i++)
        visit(&bucket->items[i].record, context);
}
