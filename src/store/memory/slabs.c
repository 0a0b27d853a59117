#include "store/memory/slabs.h"

#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <sys/queue.h>

#include "base/assert.h"
#include "base/mutex.h"

/* Slots are 8 bytes apart in size up to 2 KB. From there, each doubling takes 32 steps. */
#define FINE_STEP 8
#define FINE_LIMIT (2 * KIB)
#define STEPS_PER_DOUBLING 32
#define SIZE_CLASS_COUNT (FINE_LIMIT / FINE_STEP + 4 * STEPS_PER_DOUBLING + 1)

#define MOST_SLOTS 1024

/* Holes may take this much, and this part of what is in use. */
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
    uint16_t reach; /* the slots from here on take no memory; a free one before is a hole */
    bool giving;    /* its items are being moved, so it stays even if it has none */
    uint64_t used[MOST_SLOTS / 64];
    char slots[];
};

/* The slabs of one slot size. */
struct size_class {
    LIST_HEAD(, slab) holed;
    LIST_HEAD(, slab) unfinished; /* with no holes, but with room */
    size_t hole_bytes;
    atomic_size_t footprint; /* of an item, or 0 until it is first asked for */
};

static struct {
    pthread_mutex_t lock;
    struct size_class size_classes[SIZE_CLASS_COUNT];
    atomic_size_t used_bytes; /* these two are also read without the lock */
    atomic_size_t hole_bytes;
} slabs = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Rounds `*size` up to a slot's, and returns its grade. */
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

/* A few slots fewer than fit may leave less of the last page unused. */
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
    return sizeof *slab + (size_t)slab->reach * slab->slot_size;
}

static bool is_used(const struct slab *slab, size_t index)
{
    return slab->used[index / 64] >> index % 64 & 1;
}

/* Every change to a slab's state comes between these two, which keep the lists and the sums. */

static void check_out(struct slab *slab)
{
    size_t holes = (size_t)(slab->reach - slab->count) * slab->slot_size;
    slab->size_class->hole_bytes -= holes;
    slabs.hole_bytes -= holes;
    if (slab->count < slab->capacity)
        LIST_REMOVE(slab, link);
}

static void check_in(struct slab *slab)
{
    if (slab->count == 0 && !slab->giving) {
        run_free(slab, size_of(slab));
        return;
    }
    size_t holes = (size_t)(slab->reach - slab->count) * slab->slot_size;
    slab->size_class->hole_bytes += holes;
    slabs.hole_bytes += holes;
    if (holes > 0)
        LIST_INSERT_HEAD(&slab->size_class->holed, slab, link);
    else if (slab->count < slab->capacity)
        LIST_INSERT_HEAD(&slab->size_class->unfinished, slab, link);
}

/* Checked out, or NULL. */
static struct slab *slab_with_room(struct size_class *size_class, size_t slot_size)
{
    struct slab *slab = LIST_FIRST(&size_class->holed);
    if (slab || (slab = LIST_FIRST(&size_class->unfinished))) {
        check_out(slab);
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
    slab->reach = (uint16_t)MAX(slab->reach, index + 1);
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
        check_in(slab);
    }
    mutex_unlock(&slabs.lock);
    return item;
}

void slab_free(void *item)
{
    struct slab *slab = (struct slab *)((char *)item - (uintptr_t)item % RUN_SIZE);
    size_t index = (size_t)((char *)item - slab->slots) / slab->slot_size;
    mutex_lock(&slabs.lock);
    ASAN_POISON_MEMORY_REGION(item, slab->slot_size);
    check_out(slab);
    slab->used[index / 64] &= ~(UINT64_C(1) << index % 64);
    slab->count--;
    slabs.used_bytes -= slab->slot_size;
    check_in(slab);
    mutex_unlock(&slabs.lock);
}

/* Compaction. */

static struct size_class *most_holed_size_class(void)
{
    struct size_class *worst = slabs.size_classes;
    for (struct size_class *size_class = slabs.size_classes;
         size_class < slabs.size_classes + SIZE_CLASS_COUNT; size_class++)
        worst = size_class->hole_bytes > worst->hole_bytes ? size_class : worst;
    return worst;
}

static bool can_give(struct slab *slab, const struct slab_mover *mover)
{
    size_t last = slab->reach - 1U;
    return slab->reach > 0 &&
           (!is_used(slab, last) || mover->claim(slot_at(slab, last), mover->context));
}

/* The emptiest of a few that can, or NULL. */
static struct slab *choose_giver(struct size_class *size_class, const struct slab_mover *mover)
{
    struct slab *lists[] = {LIST_FIRST(&size_class->unfinished), LIST_FIRST(&size_class->holed)};
    struct slab *chosen = NULL;
    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        struct slab *slab = lists[list];
        for (int i = 0; slab && i < SLABS_COMPARED; i++, slab = LIST_NEXT(slab, link)) {
            if ((!chosen || slab->count < chosen->count) && !slab->giving && can_give(slab, mover))
                chosen = slab;
        }
    }
    return chosen;
}

static void drop_last_holes(struct slab *slab)
{
    check_out(slab);
    while (slab->reach > 0 && !is_used(slab, slab->reach - 1U))
        slab->reach--;
    check_in(slab);
}

/* Moves its last items into holes, and gives up the pages that they leave. */
static void give(struct slab *slab, const struct slab_mover *mover)
{
    size_t greatest_size = size_of(slab);
    slab->giving = true;
    drop_last_holes(slab);
    for (int i = 0; i < MOVES_PER_CALL && slab->size_class->hole_bytes > 0 && can_give(slab, mover);
         i++) {
        char *item = slot_at(slab, slab->reach - 1U);
        mutex_unlock(&slabs.lock);
        mover->move(item);
        mutex_lock(&slabs.lock);
        greatest_size = MAX(greatest_size, size_of(slab));
        drop_last_holes(slab);
    }
    run_shrink(slab, greatest_size, size_of(slab));
    check_out(slab);
    slab->giving = false;
    check_in(slab);
}

void slabs_defragment(const struct slab_mover *mover)
{
    if (slabs.hole_bytes <= HOLES_ALLOWED + slabs.used_bytes / HOLES_DIVISOR)
        return;
    mutex_lock(&slabs.lock);
    struct slab *giver = choose_giver(most_holed_size_class(), mover);
    if (giver)
        give(giver, mover);
    mutex_unlock(&slabs.lock);
}
