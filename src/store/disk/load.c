#include "store/disk/load.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/ration.h"
#include "rules/choice.h"
#include "store/disk/catalogue.h"
#include "store/disk/readers.h"
#include "store/disk/refill.h"
#include "store/disk/sighting.h"
#include "store/store.h"

#define LOADS_PER_BUNDLE 32
#define USUAL_REQUEST 640

/* A body that is read whole is checked before any of it is sent, and takes no further hand-offs.
 * While many such are in memory, only those within a stream's window are. */
#define WHOLE_LIMIT MIB
#define TRANSIT_LIMIT (32 * MIB)

/* Saving a hit's count and evicting from RAM for its object each cost more than the hit. A reader
 * thread does them for this many hits a second, among which the popular objects are sure to be. */
#define FOLLOW_UPS_PER_SECOND 500

struct bundle {
    struct loader *loader;
    struct task serve;   /* on a reader thread */
    struct task deliver; /* back on the worker */
    LIST_ENTRY(bundle) link;
    size_t count;
    struct load *loads[LOADS_PER_BUNDLE];
};

struct loader {
    struct disk *disk;
    struct loop *loop;
    struct task send;
    struct bundle *gathering;
    LIST_HEAD(, bundle) bundles;
    atomic_size_t away; /* bundles that a reader thread has yet to finish with */
};

/* On a reader thread. */

static bool describes_key(struct load *load, struct sighting *sighting,
                          struct transaction *transaction, struct buffer *storage)
{
    return sighting_describe(sighting, transaction, storage) &&
           span_equal(sighting->record.parts.key.text, load->key);
}

/* Chooses as RAM's index does. The result is described. */
static struct sighting *select_variant(struct load *load, struct sighting *sightings, size_t count,
                                       struct transaction *transaction, struct buffer *storage)
{
    struct choice choice = {0};
    struct sighting *best = NULL;
    struct sighting *next = sightings;
    for (; next < sightings + count && !choice.is_final; next++) {
        if (!describes_key(load, next, transaction, storage))
            continue;
        const struct object_parts *parts = &next->record.parts;
        load->known = true;
        if (choice_offer(&choice, &load->selector, parts->variant, parts->head,
                         head_is_coded(parts->head)))
            best = next;
    }
    /* The storage has the last one that was read. */
    return best && (best + 1 == next || describes_key(load, best, transaction, storage)) ? best
                                                                                         : NULL;
}

/* Returns whether the entry is still as it was read. */
static bool count_hit(struct sighting *sighting, bool follows_up)
{
    struct disk_entry *entry = sighting->entry;
    disk_lock(entry->rack->disk);
    bool current = sighting_is_current(sighting);
    if (entry->state == ENTRY_LISTED) {
        evict_hit(entry->rack->disk->evict, &entry->usage);
        if (follows_up)
            entry_review_frequency(entry);
    }
    disk_unlock(entry->rack->disk);
    return current;
}

static void take_hit(struct sighting *sighting, struct object *object)
{
    static _Thread_local struct ration follow_ups;
    bool follows_up = ration_take(&follow_ups, FOLLOW_UPS_PER_SECOND);
    size_t size = object_footprint(object) + (object->body ? sighting->record.length : 0);
    if (count_hit(sighting, follows_up) && (follows_up || shelf_has_room(object->shelf, size)))
        refill_offer(sighting->entry->rack->disk->refill, object);
}

static void perform(struct load *load)
{
    struct disk *disk = load->rack->disk;
    struct sighting sightings[VARIANT_LIMIT];
    size_t count = sightings_of_key(load->rack, load->key, sightings, &load->version);
    if (count == 0)
        return;

    char first_storage[PAGE_BYTES];
    struct buffer storage = BUFFER_IN(first_storage);
    struct transaction transaction;
    transaction_begin(&transaction, disk->volume, READING);
    struct sighting *chosen = select_variant(load, sightings, count, &transaction, &storage);
    if (chosen)
        load->object = sighting_read(
            chosen, &transaction, disk->transit.used < TRANSIT_LIMIT ? WHOLE_LIMIT : STREAM_WINDOW);
    transaction_end(&transaction);
    buffer_free(&storage);

    if (chosen && !load->object)
        load->known = count > 1;
    if (chosen && load->object)
        take_hit(chosen, load->object);
    for (size_t i = 0; i < count; i++)
        sighting_drop(&sightings[i]);
}

static void serve(struct task *task)
{
    struct bundle *bundle = CONTAINER_OF(task, struct bundle, serve);
    struct loader *loader = bundle->loader;
    for (size_t i = 0; i < bundle->count; i++)
        perform(bundle->loads[i]);
    task_post(&bundle->deliver);
    loader->away--;
}

/* On the worker. */

void load_release(struct load *load)
{
    if (!load)
        return;
    load->wake = NULL;
    if (!load->done)
        return;
    object_release(load->object);
    shelf_release(load->rack->shelf);
    buffer_free(&load->selector.variant);
    buffer_free(&load->storage);
    free(load);
}

static void deliver(struct task *task)
{
    struct bundle *bundle = CONTAINER_OF(task, struct bundle, deliver);
    for (size_t i = 0; i < bundle->count; i++) {
        struct load *load = bundle->loads[i];
        load->done = true;
        if (load->wake)
            task_post(load->wake);
        else
            load_release(load);
    }
    LIST_REMOVE(bundle, link);
    free(bundle);
}

static void dispatch(struct task *task)
{
    struct loader *loader = CONTAINER_OF(task, struct loader, send);
    if (!loader->gathering)
        return;
    loader->away++;
    task_post(&loader->gathering->serve);
    loader->gathering = NULL;
}

static struct bundle *gather(struct loader *loader)
{
    if (loader->gathering || !(loader->gathering = malloc(sizeof *loader->gathering)))
        return loader->gathering;
    struct bundle *bundle = loader->gathering;
    bundle->loader = loader;
    bundle->count = 0;
    task_init(&bundle->serve, readers_choose(loader->disk->readers), serve);
    task_init(&bundle->deliver, loader->loop, deliver);
    LIST_INSERT_HEAD(&loader->bundles, bundle, link);
    task_post(&loader->send);
    return bundle;
}

/* `request` may be NULL, as for a selector. */
static bool copy_question(struct load *load, struct span key, const struct request *request,
                          struct span only)
{
    buffer_append(&load->storage, key);
    buffer_append(&load->storage, only);
    if (load->storage.failed || (request && !request_copy(&load->request, request, &load->storage)))
        return false;
    load->key = (struct span){load->storage.data, key.length};
    load->selector.request = request ? &load->request : NULL;
    load->selector.only = (struct span){load->storage.data + key.length, only.length};
    return true;
}

static struct load *start(struct loader *loader, struct rack *rack, struct span key,
                          const struct request *request, struct span only, struct task *wake)
{
    struct bundle *bundle = gather(loader);
    struct load *load = bundle ? malloc(sizeof *load + USUAL_REQUEST) : NULL;
    if (!load)
        return NULL;
    *load = (struct load){.wake = wake, .rack = rack};
    load->storage = (struct buffer){.data = load->first_storage, .capacity = USUAL_REQUEST};
    if (!copy_question(load, key, request, only)) {
        buffer_free(&load->storage);
        free(load);
        return NULL;
    }
    shelf_retain(rack->shelf);
    bundle->loads[bundle->count++] = load;
    if (bundle->count == LOADS_PER_BUNDLE)
        dispatch(&loader->send);
    return load;
}

struct load *load_start(struct loader *loader, struct rack *rack, struct span key,
                        const struct request *request, struct task *wake)
{
    return start(loader, rack, key, request, SPAN(""), wake);
}

struct load *load_start_variant(struct loader *loader, struct rack *rack, struct span key,
                                struct span variant, struct task *wake)
{
    return start(loader, rack, key, NULL, variant, wake);
}

struct loader *loader_create(struct disk *disk, struct loop *loop)
{
    struct loader *loader = malloc(sizeof *loader);
    if (loader) {
        *loader = (struct loader){.disk = disk, .loop = loop};
        task_init(&loader->send, loop, dispatch);
    }
    return loader;
}

void loader_destroy(struct loader *loader)
{
    if (!loader)
        return;
    task_cancel(&loader->send);
    while (loader->away > 0)
        usleep(1000);
    for (struct bundle *bundle = LIST_FIRST(&loader->bundles), *next; bundle; bundle = next) {
        next = LIST_NEXT(bundle, link);
        task_cancel(&bundle->deliver);
        deliver(&bundle->deliver);
    }
    free(loader);
}
