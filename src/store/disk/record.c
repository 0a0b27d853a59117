#include "store/disk/record.h"

#include <errno.h>
#include <math.h>

/* A shorter read is not worth a system call, which is wasted if the pages are in memory. */
#define LEAST_PREFETCHED (8 * page_value(PAGE_BYTES))

/* The key, the variant and the head follow. Changing this means a new VOLUME_FORMAT. */
struct stored_record {
    uint64_t site_id;
    int64_t fetch_stamp;
    uint64_t length;
    int64_t generated_at;
    int32_t lifetime;
    int32_t stale_while_revalidate;
    int32_t stale_if_error;
    uint32_t expired_at;
    float frequency;
    uint32_t variant_length;
    uint32_t head_length;
    uint16_t key_length;
    uint16_t status;
    uint64_t flags;
};

_Static_assert(sizeof(struct stored_record) == 72, "a stored record has no padding");

void record_encode(const struct disk_record *record, struct buffer *out)
{
    const struct object_parts *parts = &record->parts;
    struct stored_record stored = {
        .site_id = record->site_id,
        .fetch_stamp = parts->fetch_stamp,
        .length = record->length,
        .generated_at = parts->freshness.generated_at,
        .lifetime = (int32_t)parts->freshness.lifetime,
        .stale_while_revalidate = parts->freshness.stale_while_revalidate,
        .stale_if_error = parts->freshness.stale_if_error,
        .expired_at = parts->freshness.expired_at,
        .frequency = record->frequency,
        .variant_length = (uint32_t)parts->variant.length,
        .head_length = (uint32_t)parts->head.length,
        .key_length = (uint16_t)parts->key.text.length,
        .status = (uint16_t)parts->status,
        .flags = freshness_flags(&parts->freshness),
    };
    buffer_append(out, BYTES_OF(stored));
    buffer_append(out, parts->key.text);
    buffer_append(out, parts->variant);
    buffer_append(out, parts->head);
}

static struct freshness decode_freshness(const struct stored_record *stored)
{
    struct freshness freshness = {
        .generated_at = stored->generated_at,
        .lifetime = stored->lifetime,
        .stale_while_revalidate = stored->stale_while_revalidate,
        .stale_if_error = stored->stale_if_error,
        .expired_at = stored->expired_at,
    };
    freshness_set_flags(&freshness, (uint32_t)stored->flags);
    return freshness;
}

static bool decode(struct span value, struct disk_record *record)
{
    struct stored_record stored = {0};
    memcpy(&stored, value.data, MIN(value.length, sizeof stored));
    if (value.length !=
            sizeof stored + stored.key_length + stored.variant_length + stored.head_length ||
        stored.length > INT64_MAX)
        return false;
    struct span key = {value.data + sizeof stored, stored.key_length};
    struct span variant = {key.data + key.length, stored.variant_length};
    struct span head = {variant.data + variant.length, stored.head_length};
    *record = (struct disk_record){
        .parts = {.key.text = key,
                  .variant = variant,
                  .head = head,
                  .status = stored.status,
                  .freshness = decode_freshness(&stored),
                  .fetch_stamp = stored.fetch_stamp},
        .site_id = stored.site_id,
        .length = stored.length,
        .frequency = isfinite(stored.frequency) ? stored.frequency : 1, /* it is only a hint */
    };
    return object_parts_are_valid(&record->parts);
}

bool record_decode(struct transaction *transaction, struct span value, struct disk_record *record)
{
    bool valid = decode(value, record);
    if (!valid)
        transaction_mark_corrupt(transaction, "a record is malformed");
    return valid;
}

uint64_t record_footprint(const struct volume *volume, const struct object_parts *parts,
                          uint64_t length)
{
    size_t texts = parts->key.text.length + parts->variant.length + parts->head.length;
    return value_footprint(volume, sizeof(struct stored_record) + texts) +
           length / volume->chunk_size * value_footprint(volume, volume->chunk_size) +
           value_footprint(volume, length % volume->chunk_size);
}

bool chunks_read(struct transaction *transaction, uint64_t body_id, uint64_t chunk, char *out,
                 size_t size)
{
    size_t chunk_size = transaction->volume->chunk_size;
    for (size_t done = 0; done < size; done += chunk_size)
        transaction_read(transaction, TABLE_CHUNKS, (struct db_key){body_id, chunk++}, out + done,
                         MIN(size - done, chunk_size));
    return !transaction->error;
}

bool chunks_append(struct transaction *transaction, uint64_t body_id, uint64_t start, uint64_t end,
                   struct body *body)
{
    char bytes[LARGEST_PAGE];
    size_t chunk_size = transaction->volume->chunk_size;
    size_t at_once = sizeof bytes / chunk_size;
    uint64_t chunk = start / chunk_size;
    if (end - start >= LEAST_PREFETCHED)
        transaction_prefetch(transaction, TABLE_CHUNKS, (struct db_key){body_id, chunk},
                             (end - start) / chunk_size + 1);
    for (uint64_t at; (at = chunk * chunk_size) < end; chunk += at_once) {
        struct span read = {bytes, MIN(end - at, at_once * chunk_size)};
        if (!chunks_read(transaction, body_id, chunk, bytes, read.length))
            return false;
        if (!body_append(body, span_after(read, start > at ? start - at : 0)))
            transaction->error = ENOMEM;
    }
    return !transaction->error;
}
