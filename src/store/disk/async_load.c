#include "store/disk/async_load.h"

#include <stdlib.h>

#include "base/holdoff.h"
#include "base/offload.h"
#include "rules/variant_choice.h"
#include "store/disk/entry_read.h"
#include "store/disk/index.h"
#include "store/disk/tier_copy.h"
#include "store/ram/ram.h"

#define LOADS_PER_BATCH 32
#define USUAL_REQUEST_SIZE 640

/* A body up to WHOLE_LIMIT is read whole, so it is verified before any of it is sent and needs no
 * more work from a reader thread. While such bodies hold READ_MEMORY_LIMIT, the limit is a stream's
 * window. */
#define WHOLE_LIMIT MIB
#define READ_MEMORY_LIMIT (32 * MIB)

/* Saving a hit's frequency, and evicting from RAM to promote its object, each cost more than the
 * hit. A reader thread does them only for this many hits a second, which will include the popular
 * objects. */
#define SAMPLED_HITS_PER_SECOND 500

struct read_batch {
    struct offload offload;
    LIST_ENTRY(read_batch) link;
    size_t count;
    struct disk_load *loads[LOADS_PER_BATCH];
};

struct disk_loader {
    struct disk *disk;
    struct loop *loop;
    struct task submit;
    struct read_batch *open_batch; /* takes new loads, until `submit` runs */
    LIST_HEAD(, read_batch) batches;
};

/* On a reader thread. */

static bool read_if_key_matches(struct disk_load *load, struct entry_snapshot *snapshot,
                                struct transaction *transaction, struct buffer *storage)
{
    return entry_read_record(snapshot, transaction, storage) &&
           span_equal(snapshot->record.parts.key.text, load->key);
}

/* Chooses a variant by the same rules as the RAM index. The result's record has been read. */
static struct entry_snapshot *select_variant(struct disk_load *load,
                                             struct entry_snapshot *snapshots, size_t count,
                                             struct transaction *transaction,
                                             struct buffer *storage)
{
    struct variant_choice choice = {0};
    struct entry_snapshot *best = NULL;
    struct entry_snapshot *next = snapshots;
    for (; next < snapshots + count && !choice.is_final; next++) {
        if (!read_if_key_matches(load, next, transaction, storage))
            continue;
        const struct object_parts *parts = &next->record.parts;
        load->known = true;
        if (variant_choice_offer(&choice, &load->matcher, parts->variant, parts->head,
                                 head_is_coded(parts->head)))
            best = next;
    }
    /* `storage` holds only the last record that was read. */
    return best && (best + 1 == next || read_if_key_matches(load, best, transaction, storage))
               ? best
               : NULL;
}

/* Returns whether the entry is still as it was read. */
static bool count_hit(struct entry_snapshot *snapshot, bool is_sampled)
{
    struct disk_entry *entry = snapshot->entry;
    disk_lock(entry->site->disk);
    bool current = entry_snapshot_is_current(snapshot);
    if (entry->state == ENTRY_LIVE) {
        evict_hit(entry->site->disk->evict, &entry->usage);
        if (is_sampled)
            entry_save_frequency_if_changed(entry);
    }
    disk_unlock(entry->site->disk);
    return current;
}

static bool sample_hit(void)
{
    static _Thread_local struct holdoff second;
    static _Thread_local unsigned left;
    if (holdoff_try(&second, SECOND))
        left = SAMPLED_HITS_PER_SECOND;
    if (left == 0)
        return false;
    left--;
    return true;
}

static void handle_hit(struct entry_snapshot *snapshot, struct object *object)
{
    bool is_sampled = sample_hit();
    size_t size = object_footprint(object) + (object->body ? snapshot->record.length : 0);
    if (count_hit(snapshot, is_sampled) && (is_sampled || ram_has_room(object->cache, size)))
        tier_copier_offer(snapshot->entry->site->disk->tier_copier, object);
}

static void perform(struct disk_load *load)
{
    struct disk *disk = load->site->disk;
    struct entry_snapshot snapshots[VARIANT_LIMIT];
    size_t count = entry_snapshots_of_key(load->site, load->key, snapshots, &load->version);
    if (count == 0)
        return;

    char first_storage[PAGE_BYTES];
    struct buffer storage = BUFFER_IN(first_storage);
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    struct entry_snapshot *chosen = select_variant(load, snapshots, count, &transaction, &storage);
    if (chosen)
        load->object = entry_read_object(
            chosen, &transaction,
            disk->read_memory.used < READ_MEMORY_LIMIT ? WHOLE_LIMIT : STREAM_WINDOW);
    transaction_end(&transaction);
    buffer_free(&storage);

    if (chosen && !load->object)
        load->known = count > 1;
    if (chosen && load->object)
        handle_hit(chosen, load->object);
    for (size_t i = 0; i < count; i++)
        entry_snapshot_release(&snapshots[i]);
}

static void serve(struct offload *offload)
{
    struct read_batch *batch = CONTAINER_OF(offload, struct read_batch, offload);
    for (size_t i = 0; i < batch->count; i++)
        perform(batch->loads[i]);
}

/* On the worker. */

void disk_load_release(struct disk_load *load)
{
    if (!load)
        return;
    load->wake = NULL;
    if (!load->done)
        return;
    object_release(load->object);
    site_cache_release(load->site->cache);
    buffer_free(&load->matcher.variant);
    buffer_free(&load->storage);
    free(load);
}

static void deliver(struct offload *offload)
{
    struct read_batch *batch = CONTAINER_OF(offload, struct read_batch, offload);
    for (size_t i = 0; i < batch->count; i++) {
        struct disk_load *load = batch->loads[i];
        ASSERT(!load->done);
        load->done = true;
        if (load->wake)
            task_post(load->wake);
        else
            disk_load_release(load);
    }
    LIST_REMOVE(batch, link);
    free(batch);
}

static void submit_batch(struct task *task)
{
    struct disk_loader *loader = CONTAINER_OF(task, struct disk_loader, submit);
    if (!loader->open_batch)
        return;
    offload_to_loop(&loader->open_batch->offload, disk_next_reader(loader->disk));
    loader->open_batch = NULL;
}

static struct read_batch *current_batch(struct disk_loader *loader)
{
    if (loader->open_batch || !(loader->open_batch = malloc(sizeof *loader->open_batch)))
        return loader->open_batch;
    struct read_batch *batch = loader->open_batch;
    batch->offload = (struct offload){.work = serve, .done = deliver, .loop = loader->loop};
    batch->count = 0;
    LIST_INSERT_HEAD(&loader->batches, batch, link);
    task_post(&loader->submit);
    return batch;
}

/* `request` and `only` mean what they do in a vary_matcher. */
static bool copy_request(struct disk_load *load, struct span key, const struct request *request,
                         struct span only)
{
    buffer_append(&load->storage, key);
    buffer_append(&load->storage, only);
    if (load->storage.failed || (request && !request_copy(&load->request, request, &load->storage)))
        return false;
    load->key = (struct span){load->storage.data, key.length};
    load->matcher.request = request ? &load->request : NULL;
    load->matcher.only = (struct span){load->storage.data + key.length, only.length};
    return true;
}

static struct disk_load *start(struct disk_loader *loader, struct site_disk *site, struct span key,
                               const struct request *request, struct span only, struct task *wake)
{
    ASSERT_ON_LOOP(loader->loop);
    struct read_batch *batch = current_batch(loader);
    struct disk_load *load = batch ? malloc(sizeof *load + USUAL_REQUEST_SIZE) : NULL;
    if (!load)
        return NULL;
    *load = (struct disk_load){.wake = wake, .site = site};
    load->storage = (struct buffer){.data = load->first_storage, .capacity = USUAL_REQUEST_SIZE};
    if (!copy_request(load, key, request, only)) {
        buffer_free(&load->storage);
        free(load);
        return NULL;
    }
    site_cache_retain(site->cache);
    ASSERT(batch->count < LOADS_PER_BATCH);
    batch->loads[batch->count++] = load;
    if (batch->count == LOADS_PER_BATCH)
        submit_batch(&loader->submit);
    return load;
}

struct disk_load *disk_load_start(struct disk_loader *loader, struct site_disk *site,
                                  struct span key, const struct request *request, struct task *wake)
{
    return start(loader, site, key, request, SPAN(""), wake);
}

struct disk_load *disk_load_start_variant(struct disk_loader *loader, struct site_disk *site,
                                          struct span key, struct span variant, struct task *wake)
{
    return start(loader, site, key, NULL, variant, wake);
}

struct disk_loader *disk_loader_create(struct disk *disk, struct loop *loop)
{
    struct disk_loader *loader = malloc(sizeof *loader);
    if (loader) {
        *loader = (struct disk_loader){.disk = disk, .loop = loop};
        task_init(&loader->submit, loop, submit_batch);
    }
    return loader;
}

void disk_loader_destroy(struct disk_loader *loader)
{
    if (!loader)
        return;
    task_cancel(&loader->submit);
    for (struct read_batch *batch = LIST_FIRST(&loader->batches), *next; batch; batch = next) {
        next = LIST_NEXT(batch, link);
        offload_cancel(&batch->offload);
        deliver(&batch->offload);
    }
    free(loader);
}
