#include "origin/notices.h"

#include <stdlib.h>

#include "base/log.h"

#define BYTE_LIMIT MIB

static size_t size_of(const struct notice *notice)
{
    return sizeof *notice + notice->target.length + notice->fields.length;
}

void notices_init(struct notices *notices)
{
    *notices = (struct notices){.lock = PTHREAD_MUTEX_INITIALIZER};
    STAILQ_INIT(&notices->queue);
}

void notices_free(struct notices *notices)
{
    while (notices_first(notices))
        notices_remove_first(notices);
}

static bool follows(const struct notice *notice, uint64_t hash)
{
    while (notice && notice->hash != hash)
        notice = STAILQ_NEXT(notice, link);
    return notice != NULL;
}

static bool append(struct notices *notices, const struct notice *notice)
{
    size_t size = size_of(notice);
    struct notice *copy = notices->bytes + size <= BYTE_LIMIT ? malloc(size) : NULL;
    if (!copy)
        return false;
    char *target = (char *)(copy + 1);
    char *fields = mempcpy(target, notice->target.data, notice->target.length);
    memcpy(fields, notice->fields.data, notice->fields.length);
    *copy = (struct notice){.hash = notice->hash,
                            .target = {target, notice->target.length},
                            .fields = {fields, notice->fields.length}};
    STAILQ_INSERT_TAIL(&notices->queue, copy, link);
    notices->bytes += size;
    return true;
}

void notices_add(struct notices *notices, const struct notice *notice, const char *title)
{
    pthread_mutex_lock(&notices->lock);
    /* The first may be on its way already, and so be too early for this change. */
    const struct notice *first = STAILQ_FIRST(&notices->queue);
    bool kept =
        (first && follows(STAILQ_NEXT(first, link), notice->hash)) || append(notices, notice);
    if (!kept && !notices->overflowed)
        log_line("%s has missed too many changes to be told of each: purge it", title);
    notices->overflowed |= !kept;
    pthread_mutex_unlock(&notices->lock);
}

bool notices_concern(struct notices *notices, uint64_t hash)
{
    if (notices->bytes == 0)
        return false;
    pthread_mutex_lock(&notices->lock);
    bool found = follows(STAILQ_FIRST(&notices->queue), hash);
    pthread_mutex_unlock(&notices->lock);
    return found;
}

const struct notice *notices_first(struct notices *notices)
{
    pthread_mutex_lock(&notices->lock);
    const struct notice *first = STAILQ_FIRST(&notices->queue);
    pthread_mutex_unlock(&notices->lock);
    return first;
}

void notices_remove_first(struct notices *notices)
{
    pthread_mutex_lock(&notices->lock);
    struct notice *first = STAILQ_FIRST(&notices->queue);
    STAILQ_REMOVE_HEAD(&notices->queue, link);
    notices->bytes -= size_of(first);
    notices->overflowed &= notices->bytes > 0;
    pthread_mutex_unlock(&notices->lock);
    free(first);
}
