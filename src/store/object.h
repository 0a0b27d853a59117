/* One response: refcounted, and unchanging but for the store's own bookkeeping.
 *
 * The key, the variant, the head and a small body all lie in the object's one allocation, so a hit
 * touches little memory and sends the head as it is. */
#pragma once

#include "evict/evict.h"
#include "rules/freshness.h"
#include "rules/key.h"
#include "store/body.h"

enum residence {
    RESIDENCE_NONE,
    RESIDENCE_CANDIDATE, /* being filled, with room reserved */
    RESIDENCE_RAM,
};

struct object {
    /* Under the index's lock. */
    struct object *next;

    uint32_t hash; /* the low half of the key's */
    uint32_t key_length;
    uint32_t variant_length;
    uint32_t head_length;
    uint16_t inline_length;
    uint16_t status;
    atomic_uint references;
    struct body *body; /* NULL if it is inline */
    struct freshness freshness;
    int64_t begun; /* when its fetch began, by store_stamp */

    /* Under the partition's lock. */
    struct account *account; /* charged for this allocation, if any is */
    struct evict_entry usage;
    uint8_t residence;

    char bytes[];
};

struct object_parts {
    struct key key;
    struct span variant;
    struct span head; /* a status line and fields, less those that differ with each response */
    int status;
    struct freshness freshness;
    int64_t begun;
};

/* An object whose body may still be arriving. */
struct object *object_create(const struct object_parts *parts, struct body *body);

/* An object with the whole, kept body of `source`: copied inline if small, else shared. */
struct object *object_settle(const struct object_parts *parts, const struct object *source);

/* All but the high half of the key's hash. */
struct object_parts object_parts(const struct object *object);

void object_release(struct object *object);

static inline struct object *object_retain(struct object *object)
{
    atomic_fetch_add_explicit(&object->references, 1, memory_order_relaxed);
    return object;
}

static inline struct span object_key(const struct object *object)
{
    return (struct span){object->bytes, object->key_length};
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

/* The memory of the object's own allocation. */
size_t object_footprint(const struct object *object);
