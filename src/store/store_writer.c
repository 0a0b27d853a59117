#include "store/store_writer.h"

#include "store/disk/pending_write.h"
#include "store/ram/ram.h"

static bool open_on_disk(struct store_writer *writer, uint64_t length)
{
    struct site_disk *site = site_cache_disk(writer->object->cache);
    writer->on_disk = site ? pending_write_open(site, writer->object, length, 0) : NULL;
    return writer->on_disk != NULL;
}

bool store_writer_begin(struct store_writer *writer, struct object *object, struct object *replaced,
                        uint64_t length)
{
    *writer = (struct store_writer){object, replaced, .in_ram = true};
    return store_writer_grow(writer, length);
}

bool store_writer_begin_migrated(struct store_writer *writer, struct object *object,
                                 uint64_t length, double frequency, bool may_use_ram)
{
    *writer = (struct store_writer){object, .frequency = frequency};
    writer->in_ram = may_use_ram && ram_reserve(object, NULL, length, frequency);
    if (writer->in_ram)
        return true;
    ram_abandon(object);
    return store_writer_grow(writer, length);
}

bool store_writer_grow(struct store_writer *writer, uint64_t length)
{
    if (writer->in_ram && ram_reserve(writer->object, writer->replaced, length, 0))
        return true;
    /* RAM has refused, so the disk is asked for all that is expected. */
    if (writer->in_ram)
        length = (uint64_t)MAX((int64_t)length, object_progress(writer->object).length);
    if (writer->on_disk ? !pending_write_grow(writer->on_disk, writer->object, length)
                        : !open_on_disk(writer, length))
        return false;
    if (writer->in_ram)
        ram_abandon(writer->object);
    writer->in_ram = false;
    if (!writer->streams && length > STREAM_WINDOW) {
        pending_write_stream(writer->on_disk, writer->object);
        writer->streams = true;
    }
    return true;
}

/* Whether or not the disk takes the object, it keeps nothing that the object supersedes. */
static void commit_to_disk(struct site_disk *site, struct disk_entry *entry, struct object *object,
                           const struct object *replaced)
{
    if (!entry || !pending_write_commit(entry, object))
        site_disk_remove(site, object);
    if (replaced && !span_equal(object_variant(replaced), object_variant(object)))
        site_disk_remove(site, replaced);
}

static struct disk_entry *open_whole(struct site_disk *site, const struct object *object)
{
    struct body_progress progress = object_progress(object);
    return progress.kept ? pending_write_open(site, object, progress.arrived, 0) : NULL;
}

void store_writer_commit(struct store_writer *writer)
{
    struct object *object = writer->object;
    ASSERT(writer->in_ram != (writer->on_disk != NULL));
    struct site_disk *site = site_cache_disk(object->cache);
    if (site)
        commit_to_disk(site, writer->in_ram ? open_whole(site, object) : writer->on_disk, object,
                       writer->replaced);
    if (site && writer->frequency > 1)
        site_disk_raise_frequency(site, object, writer->frequency);
    if (writer->in_ram)
        ram_commit(object, writer->replaced);
    else
        ram_remove_superseded(object, writer->replaced);
    *writer = (struct store_writer){0};
}

void store_writer_abandon(struct store_writer *writer, bool whole)
{
    if (writer->in_ram)
        ram_abandon(writer->object);
    if (writer->on_disk)
        pending_write_abandon(writer->on_disk, whole);
    *writer = (struct store_writer){0};
}

void store_freshen(struct object *freshened, struct object *replaced)
{
    struct site_disk *site = site_cache_disk(freshened->cache);
    struct body_progress progress = object_progress(freshened);
    if (site && !pending_write_freshen(site, freshened, replaced))
        commit_to_disk(site, open_whole(site, freshened), freshened, replaced);
    if (!site || (progress.kept && ram_contains(replaced))) {
        ram_freshen(freshened, replaced);
        return;
    }
    ram_remove_superseded(freshened, replaced);
    if (progress.kept && ram_begin_promotion(freshened, progress.arrived, 0))
        ram_commit_promotion(freshened);
}

void store_remove(struct object *object)
{
    struct site_disk *site = site_cache_disk(object->cache);
    ram_remove(object);
    if (site)
        site_disk_remove(site, object);
}
