/* One site's recent purges, like a ban list in Varnish.
 *
 * A purge removes nothing by itself. It is added here with a stamp, and any object whose fetch
 * began earlier is checked against the list before it is used or stored. So a purge takes the same
 * time whatever it covers, and no work already under way can undo it. A purge is retired once
 * sweeps have applied it to everything stored. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

#include "base/macros.h"
#include "http/fields.h"

enum purge_kind {
    PURGE_URL,
    PURGE_PREFIX,
    PURGE_TAG,
    PURGE_ALL,
    PURGE_REVALIDATE, /* purges may have been missed, so everything needs revalidation */
    PURGE_CHANGE,     /* only between nodes: an unsafe request has changed this key */
    PURGE_KIND_COUNT
};

extern const char *const purge_kind_names[PURGE_KIND_COUNT];

/* URLs match whatever their scheme, port and percent-encoding: purging too much is harmless. */
struct purge {
    enum purge_kind kind;
    bool soft;        /* makes objects stale instead of removing them */
    struct span host; /* for a URL or a prefix: in lower case, or empty for every host */
    struct span text; /* the target, the prefix or the tag */
    /* Only for a hard prefix on every host: responses whose Vary names this header are spared. It
     * is not saved or sent, so a later run and other nodes purge those too. */
    struct span unless_vary;
};

#define PURGE_REVALIDATE_ALL ((struct purge){.kind = PURGE_REVALIDATE, .soft = true})

/* Returns a hard purge of the URL in a key's text. It points into that text. */
struct purge purge_of_key(struct span key);

struct purge_list {
    const char *site;
    _Atomic int64_t latest; /* an object with this stamp or a later one needs no check */
    _Atomic int64_t floor;  /* of the last retired purge; an older object counts as purged */

    /* On its own line, because every hit reads `latest` and a sweep takes this for every object. */
    _Alignas(CACHE_LINE) pthread_rwlock_t lock;
    void *tree;                         /* the records, for tsearch */
    TAILQ_HEAD(, purge_record) records; /* oldest first */
    LIST_HEAD(, purge_record) sparing;  /* those of them that have `unless_vary` */
    size_t count;
    atomic_size_t bytes; /* also read without the lock */
    size_t counts[PURGE_KIND_COUNT];
    struct buffer prefix_lengths; /* an array of size_t: the different lengths of the prefixes */
};

void purge_list_init(struct purge_list *list, const char *site);
void purge_list_free(struct purge_list *list);

/* If `*stamp` is 0 the purge is new, and this sets it. False if memory ran out. */
bool purge_list_add(struct purge_list *list, const struct purge *purge, int64_t *stamp);

struct purge_verdict {
    bool purged;
    int64_t expired;      /* the stamp of the first soft purge that applies, or 0 */
    bool must_revalidate; /* one of them is a PURGE_REVALIDATE */
    int64_t as_of;        /* the stamp that the object may take once the verdict is applied */
};

static inline bool purge_verdict_is_clear(struct purge_verdict verdict)
{
    return !verdict.purged && verdict.expired == 0;
}

/* Checks an object, given its key's text and headers, against the purges after `fetch_stamp`. */
struct purge_verdict purge_list_check(struct purge_list *list, struct span key,
                                      const struct fields *fields, int64_t fetch_stamp);

/* Retires the purges up to the stamp `swept` that are older than `old`, and younger ones too while
 * the list is very long. */
void purge_list_retire(struct purge_list *list, int64_t swept, int64_t old);

/* Visits the purges, oldest first. */
void purge_list_for_each(struct purge_list *list,
                         void (*visit)(void *context, const struct purge *purge, int64_t stamp),
                         void *context);
