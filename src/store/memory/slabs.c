#include "store/memory/slabs.h"

#include <sanitizer/asan_interface.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <sys/queue.h>

#include "base/mutex.h"

/* Slots are 8 bytes apart in size up to 2 KB. From there, each doubling takes 32 steps. */
#define FINE_STEP 8
#define FINE_LIMIT (2 * KIB)
#define STEPS_PER_DOUBLING 32
#define SIZE_CLASS_COUNT (FINE_LIMIT / FINE_STEP + 4 * STEPS_PER_DOUBLING + 1)

#define MOST_SLOTS 1024

/* Holes may take this much, plus this fraction of what is in use. */
#define HOLES_ALLOWED (256 * KIB)
#define HOLES_DIVISOR 512

#define SLABS_COMPARED 8
#define MOVES_PER_CALL 128

struct slab {
    LIST_ENTRY(slab) link; /* unless it is full */
    struct size_class *size_class;
    uint32_t slot_size;
    uint16_t capacity;
    uint16_t count;
    uint16_t extent; /* slots from here on take no memory; a free one before is a hole */
    bool draining;   /* its items are being moved, so it stays even if it has none */
    uint64_t used[MOST_SLOTS / 64];
    char slots[];
};

/* The slabs of one slot size. */
struct size_class {
    LIST_HEAD(, slab) with_holes;
    LIST_HEAD(, slab) with_room; /* no holes, but slots beyond their extent */
    size_t hole_bytes;
    atomic_size_t footprint; /* of an item, or 0 until it is first asked for */
};

static struct {
    pthread_mutex_t lock;
    struct size_class size_classes[SIZE_CLASS_COUNT];
    atomic_size_t used_bytes; /* these two are also read without the lock */
    atomic_size_t hole_bytes;
} slabs = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Rounds `*size` up to a slot's, and returns its size class. */
static size_t size_class_of(size_t *size)
{
    size_t step = FINE_STEP;
    size_t size_class = 0;
    size_t start = 0;
    for (size_t end = FINE_LIMIT; *size > end; end *= 2) {
        size_class += (end - start) / step;
        start = end;
        step = end / STEPS_PER_DOUBLING;
    }
    *size = (*size + step - 1) & ~(step - 1);
    return size_class + (*size - start) / step;
}

static size_t slab_bytes(size_t capacity, size_t slot_size)
{
    return run_footprint(sizeof(struct slab) + capacity * slot_size);
}

/* A slab may have a few slots fewer than would fit, if that wastes less of its last page. */
static size_t capacity_for(size_t slot_size)
{
    size_t most = MIN((RUN_SIZE - sizeof(struct slab)) / slot_size, MOST_SLOTS);
    size_t best = most;
    for (size_t capacity = most; capacity > most - MIN(most / 2, 16); capacity--) {
        if (slab_bytes(capacity, slot_size) * best < slab_bytes(best, slot_size) * capacity)
            best = capacity;
    }
    return best;
}

size_t slab_footprint(size_t size)
{
    struct size_class *size_class = &slabs.size_classes[size_class_of(&size)];
    size_t footprint = size_class->footprint;
    if (footprint == 0) {
        size_t capacity = capacity_for(size);
        footprint = (slab_bytes(capacity, size) + capacity - 1) / capacity;
        size_class->footprint = footprint;
    }
    return footprint;
}

static char *slot_at(struct slab *slab, size_t index)
{
    return slab->slots + index * slab->slot_size;
}

static size_t size_of(const struct slab *slab)
{
    return sizeof *slab + (size_t)slab->extent * slab->slot_size;
}

static bool is_used(const struct slab *slab, size_t index)
{
    return slab->used[index / 64] >> index % 64 & 1;
}

/* Every change to a slab comes between these two, which keep the lists and the totals right. */

static void begin_change(struct slab *slab)
{
    ASSERT_LOCKED(&slabs.lock);
    size_t holes = (size_t)(slab->extent - slab->count) * slab->slot_size;
    slab->size_class->hole_bytes -= holes;
    slabs.hole_bytes -= holes;
    if (slab->count < slab->capacity)
        LIST_REMOVE(slab, link);
}

static void end_change(struct slab *slab)
{
    if (slab->count == 0 && !slab->draining) {
        run_free(slab, size_of(slab));
        return;
    }
    size_t holes = (size_t)(slab->extent - slab->count) * slab->slot_size;
    slab->size_class->hole_bytes += holes;
    slabs.hole_bytes += holes;
    if (holes > 0)
        LIST_INSERT_HEAD(&slab->size_class->with_holes, slab, link);
    else if (slab->count < slab->capacity)
        LIST_INSERT_HEAD(&slab->size_class->with_room, slab, link);
}

/* Returns a slab on which a change has begun, or NULL. */
static struct slab *slab_with_room(struct size_class *size_class, size_t slot_size)
{
    struct slab *slab = LIST_FIRST(&size_class->with_holes);
    if (slab || (slab = LIST_FIRST(&size_class->with_room))) {
        begin_change(slab);
    } else if ((slab = run_allocate(sizeof *slab + slot_size))) {
        *slab = (struct slab){.size_class = size_class,
                              .slot_size = (uint32_t)slot_size,
                              .capacity = (uint16_t)capacity_for(slot_size)};
        ASAN_POISON_MEMORY_REGION(slab->slots, RUN_SIZE - sizeof *slab);
    }
    return slab;
}

static size_t take_slot(struct slab *slab)
{
    size_t word = 0;
    while (slab->used[word] == UINT64_MAX)
        word++;
    size_t index = word * 64 + (size_t)__builtin_ctzll(~slab->used[word]);
    slab->used[word] |= UINT64_C(1) << index % 64;
    slab->extent = (uint16_t)MAX(slab->extent, index + 1);
    slab->count++;
    return index;
}

void *slab_allocate(size_t size)
{
    ASSERT(size >= SLAB_ITEM_HEADER && size <= SLAB_ITEM_LIMIT);
    size_t slot_size = size;
    struct size_class *size_class = &slabs.size_classes[size_class_of(&slot_size)];
    char *item = NULL;
    mutex_lock(&slabs.lock);
    struct slab *slab = slab_with_room(size_class, slot_size);
    if (slab) {
        item = slot_at(slab, take_slot(slab));
        ASAN_UNPOISON_MEMORY_REGION(item, size);
        memset(item, 0, SLAB_ITEM_HEADER);
        slabs.used_bytes += slot_size;
        end_change(slab);
    }
    mutex_unlock(&slabs.lock);
    return item;
}

void slab_free(void *item)
{
    struct slab *slab = (struct slab *)((char *)item - (uintptr_t)item % RUN_SIZE);
    size_t index = (size_t)((char *)item - slab->slots) / slab->slot_size;
    mutex_lock(&slabs.lock);
    ASSERT(item == slot_at(slab, index) && is_used(slab, index));
    ASAN_POISON_MEMORY_REGION(item, slab->slot_size);
    begin_change(slab);
    slab->used[index / 64] &= ~(UINT64_C(1) << index % 64);
    slab->count--;
    slabs.used_bytes -= slab->slot_size;
    end_change(slab);
    mutex_unlock(&slabs.lock);
}

/* Defragmentation. */

static struct size_class *class_with_most_holes(void)
{
    struct size_class *worst = slabs.size_classes;
    for (struct size_class *size_class = slabs.size_classes;
         size_class < slabs.size_classes + SIZE_CLASS_COUNT; size_class++)
        worst = size_class->hole_bytes > worst->hole_bytes ? size_class : worst;
    return worst;
}

static bool can_drain(struct slab *slab, const struct slab_mover *mover)
{
    size_t last = slab->extent - 1U;
    return slab->extent > 0 &&
           (!is_used(slab, last) || mover->is_movable(slot_at(slab, last), mover->context));
}

/* Returns the emptiest of a few slabs that can be drained, or NULL. */
static struct slab *choose_slab_to_drain(struct size_class *size_class,
                                         const struct slab_mover *mover)
{
    struct slab *lists[] = {LIST_FIRST(&size_class->with_room),
                            LIST_FIRST(&size_class->with_holes)};
    struct slab *chosen = NULL;
    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        struct slab *slab = lists[list];
        for (int i = 0; slab && i < SLABS_COMPARED; i++, slab = LIST_NEXT(slab, link)) {
            if ((!chosen || slab->count < chosen->count) && !slab->draining &&
                can_drain(slab, mover))
                chosen = slab;
        }
    }
    return chosen;
}

static void drop_last_holes(struct slab *slab)
{
    begin_change(slab);
    while (slab->extent > 0 && !is_used(slab, slab->extent - 1U))
        slab->extent--;
    end_change(slab);
}

/* Moves the slab's last items into holes, and returns the pages that they leave to the kernel. */
static void drain(struct slab *slab, const struct slab_mover *mover)
{
    size_t greatest_size = size_of(slab);
    slab->draining = true;
    drop_last_holes(slab);
    for (int i = 0;
         i < MOVES_PER_CALL && slab->size_class->hole_bytes > 0 && can_drain(slab, mover); i++) {
        char *item = slot_at(slab, slab->extent - 1U);
        mutex_unlock(&slabs.lock);
        mover->move(item);
        mutex_lock(&slabs.lock);
        greatest_size = MAX(greatest_size, size_of(slab));
        drop_last_holes(slab);
    }
    run_shrink(slab, greatest_size, size_of(slab));
    begin_change(slab);
    slab->draining = false;
    end_change(slab);
}

void slabs_defragment(const struct slab_mover *mover)
{
    if (slabs.hole_bytes <= HOLES_ALLOWED + slabs.used_bytes / HOLES_DIVISOR)
        return;
    mutex_lock(&slabs.lock);
    struct slab *slab = choose_slab_to_drain(class_with_most_holes(), mover);
    if (slab)
        drain(slab, mover);
    mutex_unlock(&slabs.lock);
}
