/* One response: refcounted, and unchanging but for the store's own bookkeeping.
 *
 * The key, the variant, the head and a small body all lie in the object's one allocation, so a hit
 * touches little memory and sends the head as it is. */
#pragma once

#include "evict/evict.h"
#include "rules/freshness.h"
#include "rules/key.h"
#include "store/ram/body.h"

/* A renewal copies an inline body, which stays cheap up to here. */
#define OBJECT_INLINE_LIMIT SHORT_BODY
/* How many variants of one key each tier keeps. */
#define VARIANT_LIMIT 64

/* Which partition's policy knows the object: the pool's or its shelf's own. */
enum ram_state {
    RAM_ABSENT,
    RAM_POOL_CANDIDATE, /* being filled */
    RAM_OWN_CANDIDATE,
    RAM_POOL_RESIDENT,
    RAM_OWN_RESIDENT,
};

#define OBJECT_HEAD_BITS 19
#define OBJECT_VARIANT_BITS 18

/* A million of these may be in RAM, so there is no padding to spare. */
struct object {
    struct object *next; /* under the index's lock */
    struct site_cache *cache;
    uint64_t head_length : OBJECT_HEAD_BITS;
    uint64_t variant_length : OBJECT_VARIANT_BITS;
    uint64_t inline_length : 15;
    uint64_t status : 10;
    uint64_t in_slab : 1;
    uint64_t is_coded : 1; /* as its head says, which a hit then need not read */
    atomic_uint references;
    uint16_t key_length;

    /* Written under the store's lock. */
    _Atomic uint8_t ram_state;
    bool charged;             /* to its shelf, until it is freed */
    struct evict_entry usage; /* its key is for the key and the variant */

    struct freshness freshness;
    _Atomic int64_t
        fetch_stamp;   /* the stamp of its fetch's start, or of the last purge that it escaped */
    struct body *body; /* NULL if it is inline */

    uint32_t slot; /* in its shelf's list; under the store's lock */
    char bytes[];
};

struct object_parts {
    struct site_cache *cache;
    struct key key;
    struct span variant;
    struct span head; /* a status line and fields, less those that differ with each response */
    int status;
    struct freshness freshness;
    int64_t fetch_stamp;
};

/* Whether parts that come from a file or another node are fit to be used as Larder's own are: a
 * head goes to clients as it is, and whatever reads its fields takes them to have been checked. */
bool object_parts_are_valid(const struct object_parts *parts);

/* An object whose body may still be arriving. */
struct object *object_create(const struct object_parts *parts, struct body *body);

/* An object whose inline body the caller fills in. */
struct object *object_create_inline(const struct object_parts *parts, size_t inline_length);

/* An object fit to be stored, with the whole body of `source`: copied inline if small and kept,
 * else shared. The two above are in memory that suits a short life. */
struct object *object_compact(const struct object_parts *parts, const struct object *source);

/* The same, with the parts that it has. */
struct object *object_copy(const struct object *source);
/* All but the high half of the key's hash. */
struct object_parts object_parts(const struct object *object);

void object_release(struct object *object);

static inline struct object *object_retain(struct object *object)
{
    atomic_fetch_add_explicit(&object->references, 1, memory_order_relaxed);
    return object;
}

/* The low half of the key's. */
static inline uint32_t object_hash(const struct object *object)
{
    return (uint32_t)object->usage.key;
}

static inline struct span object_key(const struct object *object)
{
    return (struct span){object->bytes, object->key_length};
}

static inline bool object_has_key(const struct object *object, const struct site_cache *cache,
                                  struct key key)
{
    return object_hash(object) == (uint32_t)key.hash && object->cache == cache &&
           span_equal(object_key(object), key.text);
}

static inline struct span object_variant(const struct object *object)
{
    return (struct span){object->bytes + object->key_length, object->variant_length};
}

static inline struct span object_head(const struct object *object)
{
    return (struct span){object_variant(object).data + object->variant_length, object->head_length};
}

static inline struct span object_inline_body(const struct object *object)
{
    return (struct span){object_head(object).data + object->head_length, object->inline_length};
}

static inline struct fields object_fields(const struct object *object)
{
    return head_fields(object_head(object));
}

struct body_progress object_progress(const struct object *object);

/* The memory of the object's own allocation, and its part of the index and its shelf's list. */
size_t object_footprint(const struct object *object);

static inline bool object_content_is_in_memory(const struct object *object)
{
    struct body_progress progress = object_progress(object);
    return progress.state == BODY_WHOLE && progress.kept;
}

/* These two need the whole body in memory. The digest is the same for the same bytes in any
 * process, and a large body is read for it only once. */
void object_content_append(struct buffer *out, const struct object *object);
uint64_t object_content_digest(const struct object *object);

/* Puts the copies of one variant in order. Two that have escaped the same purge have its stamp. */
struct object_version {
    int64_t fetch_stamp;
    int64_t generated_at;
};

static inline bool object_version_is_later(struct object_version a, struct object_version b)
{
    return a.fetch_stamp != b.fetch_stamp ? a.fetch_stamp > b.fetch_stamp
                                          : a.generated_at > b.generated_at;
}

static inline bool object_version_equal(struct object_version a, struct object_version b)
{
    return a.fetch_stamp == b.fetch_stamp && a.generated_at == b.generated_at;
}

static inline struct object_version object_version(const struct object *object)
{
    return (struct object_version){object->fetch_stamp, object->freshness.generated_at};
}
