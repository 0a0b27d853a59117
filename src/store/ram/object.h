/* One response, stored or not. It is refcounted, and only the store's bookkeeping in it changes.
 *
 * The key, the variant, the head and a small body all lie in the object's one allocation, so a hit
 * touches little memory and sends the head as it is. */
#pragma once

#include "base/assert.h"
#include "evict/evict.h"
#include "rules/freshness.h"
#include "rules/key.h"
#include "store/ram/body.h"

/* Freshening an object after a 304 copies an inline body, which is cheap up to this length. */
#define OBJECT_INLINE_LIMIT SHORT_BODY
/* How many variants of one key each tier keeps. */
#define VARIANT_LIMIT 64

/* Whether the object is stored in RAM, and whether under the pool's policy or its site's own. */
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
    struct object *next; /* in its hash chain; under the lock of its index shard */
    struct site_cache *cache;
    uint64_t head_length : OBJECT_HEAD_BITS;
    uint64_t variant_length : OBJECT_VARIANT_BITS;
    uint64_t inline_length : 15;
    uint64_t status : 10;
    uint64_t in_slab : 1;
    uint64_t is_coded : 1; /* its head has a Content-Encoding, which saves a hit from looking */
    atomic_uint references;
    uint16_t key_length;

    /* Written under the RAM lock. */
    _Atomic uint8_t ram_state;
    bool charged;             /* to its site, until it is freed */
    struct evict_entry usage; /* its key is a hash of the key and the variant */

    struct freshness freshness;
    /* The stamp at which its fetch began, or of the latest purge that it is known to survive. */
    _Atomic int64_t fetch_stamp;
    struct body *body; /* NULL if it is inline */

    uint32_t slot; /* in its site's list of residents; under the RAM lock */
    char bytes[];
};

struct object_parts {
    struct site_cache *cache;
    struct key key;
    struct span variant;
    struct span head; /* a status line and headers, less those that differ for each client */
    int status;
    struct freshness freshness;
    int64_t fetch_stamp;
};

/* Checks parts that come from a file or another node. A head goes to clients as it is, and the code
 * that reads its headers assumes that they are well formed. */
bool object_parts_are_valid(const struct object_parts *parts);

/* An object whose body may still be arriving. */
struct object *object_create(const struct object_parts *parts, struct body *body);

/* An object whose inline body the caller fills in. */
struct object *object_create_inline(const struct object_parts *parts, size_t inline_length);

/* Makes the compact form in which objects are stored, with the whole body of `source`: copied
 * inline if it is small and kept, or else shared. It lies in a slab, while the two above use the
 * heap. */
struct object *object_compact(const struct object_parts *parts, const struct object *source);

/* object_compact with the source's own parts. */
struct object *object_copy(const struct object *source);

/* The key's hash in the result has only its low half. */
struct object_parts object_parts(const struct object *object);

void object_release(struct object *object);

static inline struct object *object_retain(struct object *object)
{
    unsigned before = atomic_fetch_add_explicit(&object->references, 1, memory_order_relaxed);
    DEBUG_ASSERT(before > 0);
    return object;
}

/* The low half of the key's hash. */
static inline uint32_t object_hash(const struct object *object)
{
    return (uint32_t)object->usage.key;
}

static inline struct span object_key(const struct object *object)
{
    return (struct span){object->bytes, object->key_length};
}

/* The hash in the result has only its low half. */
static inline struct key key_of_object(const struct object *object)
{
    return (struct key){object_key(object), object_hash(object)};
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

/* The memory of the object's own allocation, with its part of the index and of its site's list. */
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

/* Orders two copies of one variant. Copies that have survived the same purge both have its stamp,
 * so `generated_at` breaks the tie. */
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
