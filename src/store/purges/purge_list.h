/* One site's recent purges.
 *
 * A purge removes nothing by itself. It is entered here with a stamp, and any object that is older
 * is judged against the ledger before it is used or stored. That makes a purge take the same time
 * whatever it covers, and makes it a barrier to work already under way. A record is retired once a
 * sweep has applied it to everything stored. */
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
    PURGE_REVALIDATE, /* purges may have been missed: everything is stale, and may not be served so
                       */
    PURGE_CHANGE,     /* between nodes, never in a ledger: an unsafe request changed this key */
    PURGE_KIND_COUNT
};

extern const char *const purge_kind_names[PURGE_KIND_COUNT];

/* URLs match whatever their scheme, port and percent-encoding: purging too much is harmless. */
struct purge {
    enum purge_kind kind;
    bool soft;        /* makes objects stale instead of removing them */
    struct span host; /* for a URL or a prefix: in lower case, or empty for every host */
    struct span text; /* the target, the prefix or the tag */
    /* For a hard prefix on every host: spares responses whose Vary names this field. Files and
     * other nodes are not told of it, and purge those too. */
    struct span unless_vary;
};

#define PURGE_REVALIDATE_ALL ((struct purge){.kind = PURGE_REVALIDATE, .soft = true})

/* A hard purge of the URL in a key's text, to which it points. */
struct purge purge_of_key(struct span key);

struct purge_list {
    const char *site;
    _Atomic int64_t latest; /* objects from this stamp on need no judging */
    _Atomic int64_t floor;  /* the last retired purge: work from before it cannot be judged */

    /* Every hit reads `latest`, and a sweep writes this for every object. */
    _Alignas(CACHE_LINE) pthread_rwlock_t lock;
    void *tree;
    TAILQ_HEAD(, record) records; /* oldest first */
    LIST_HEAD(, record) sparing;  /* those of them that have `unless_vary` */
    size_t count;
    atomic_size_t bytes; /* also read without the lock */
    size_t counts[PURGE_KIND_COUNT];
    struct buffer prefix_lengths; /* an array of each size_t that a prefix has */
};

void purge_list_init(struct purge_list *list, const char *site);
void purge_list_free(struct purge_list *list);

/* `*stamp` is a replayed purge's, or else 0 and set here. False if memory ran out. */
bool purge_list_add(struct purge_list *list, const struct purge *purge, int64_t *stamp);

struct purge_verdict {
    bool purged;
    int64_t expired;      /* the stamp of the first soft purge that applies, or 0 */
    bool must_revalidate; /* one of them is a PURGE_REVALIDATE */
    int64_t as_of; /* the object may take this as its stamp, once the verdict is carried out */
};

static inline bool purge_verdict_is_clear(struct purge_verdict verdict)
{
    return !verdict.purged && verdict.expired == 0;
}

/* Judges an object, given its key's text and its fields, against the purges after `fetch_stamp`. */
struct purge_verdict purge_list_check(struct purge_list *list, struct span key,
                                      const struct fields *fields, int64_t fetch_stamp);

/* Forgets the purges up to `swept` that are older than `old`, or so many that they are a burden. */
void purge_list_retire(struct purge_list *list, int64_t swept, int64_t old);

/* Oldest first. */
void purge_list_for_each(struct purge_list *list,
                         void (*visit)(void *context, const struct purge *purge, int64_t stamp),
                         void *context);
