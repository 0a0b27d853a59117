#include "origin/pool/parent_purge_queue.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/mutex.h"

#define BYTE_LIMIT MIB

static size_t size_of(const struct parent_purge *purge)
{
    return sizeof *purge + purge->target.length + purge->fields.length;
}

void parent_purges_init(struct parent_purges *purges)
{
    *purges = (struct parent_purges){.lock = PTHREAD_MUTEX_INITIALIZER};
    STAILQ_INIT(&purges->queue);
}

void parent_purges_free(struct parent_purges *purges)
{
    while (parent_purges_first(purges))
        parent_purges_remove_first(purges);
}

static bool is_queued_from(const struct parent_purge *purge, uint64_t hash)
{
    while (purge && purge->hash != hash)
        purge = STAILQ_NEXT(purge, link);
    return purge != NULL;
}

static bool append(struct parent_purges *purges, const struct parent_purge *purge)
{
    size_t size = size_of(purge);
    struct parent_purge *copy = purges->bytes + size <= BYTE_LIMIT ? malloc(size) : NULL;
    if (!copy)
        return false;
    char *target = (char *)(copy + 1);
    char *fields = mempcpy(target, purge->target.data, purge->target.length);
    memcpy(fields, purge->fields.data, purge->fields.length);
    *copy = (struct parent_purge){.hash = purge->hash,
                                  .target = {target, purge->target.length},
                                  .fields = {fields, purge->fields.length}};
    STAILQ_INSERT_TAIL(&purges->queue, copy, link);
    purges->bytes += size;
    return true;
}

void parent_purges_add(struct parent_purges *purges, const struct parent_purge *purge,
                       const char *title)
{
    mutex_lock(&purges->lock);
    /* The first is no duplicate: it may have been sent already, before this change. */
    const struct parent_purge *first = STAILQ_FIRST(&purges->queue);
    bool kept =
        (first && is_queued_from(STAILQ_NEXT(first, link), purge->hash)) || append(purges, purge);
    if (!kept && !purges->overflowed)
        log_line("%s has missed too many changes to be told of each: purge it", title);
    purges->overflowed |= !kept;
    mutex_unlock(&purges->lock);
}

bool parent_purges_contain(struct parent_purges *purges, uint64_t hash)
{
    if (purges->bytes == 0)
        return false;
    mutex_lock(&purges->lock);
    bool found = is_queued_from(STAILQ_FIRST(&purges->queue), hash);
    mutex_unlock(&purges->lock);
    return found;
}

const struct parent_purge *parent_purges_first(struct parent_purges *purges)
{
    mutex_lock(&purges->lock);
    const struct parent_purge *first = STAILQ_FIRST(&purges->queue);
    mutex_unlock(&purges->lock);
    return first;
}

void parent_purges_remove_first(struct parent_purges *purges)
{
    mutex_lock(&purges->lock);
    struct parent_purge *first = STAILQ_FIRST(&purges->queue);
    ASSERT(first && purges->bytes >= size_of(first));
    STAILQ_REMOVE_HEAD(&purges->queue, link);
    purges->bytes -= size_of(first);
    purges->overflowed &= purges->bytes > 0;
    mutex_unlock(&purges->lock);
    free(first);
}
