/* The engine of the policies in ranking.c. Residents lie in a heap, or in one for each segment.
 *
 * A hit cannot touch the heap, so an entry stays there under its old rank. Hits only raise ranks,
 * so a top whose rank is up to date is the true lowest, and any other top is reinserted. */
#include <math.h>

#include "evict/ranking.h"
#include "evict/record.h"

/* After a long run of hits every rank may be out of date. After this many reinsertions, sampling
 * picks the victim. */
#define REINSERT_LIMIT 1024
#define SWEEP_LIMIT 16 /* residents for each miss */

#define UPPER_FIRST_SLOT (UINT32_C(1) << 31)
#define HALVING_MEAN_COUNT 10

struct rank {
    double value;
    uint64_t last_request; /* breaks ties */
};

struct heap_node {
    struct rank rank;
    struct evict_entry *entry;
};

/* A binary heap with the lowest rank on top. */
struct segment {
    struct pages nodes;
    size_t count;
    uint32_t first_slot; /* added to an index, so that an entry's slot also tells its segment */
    uint64_t bytes;
};

struct state {
    struct ranked ranked;
    _Alignas(CACHE_LINE) struct segment lower;
    struct segment upper;
    uint64_t full_bytes; /* as the current eviction began */
    double total_count;  /* by the ranks in the heaps, for a ranking that halves */
    uint64_t swept_at;
    size_t sweep_position;
};

/* A segment's heap. */

static struct heap_node *node_at(const struct segment *segment, size_t index)
{
    return pages_at(&segment->nodes, index);
}

static size_t index_of(const struct segment *segment, const struct evict_entry *entry)
{
    size_t index = entry->slot - segment->first_slot;
    ASSERT(index < segment->count && node_at(segment, index)->entry == entry);
    return index;
}

static bool is_lower(struct rank a, struct rank b)
{
    return a.value != b.value ? a.value < b.value : a.last_request < b.last_request;
}

static void place(struct segment *segment, size_t index, struct heap_node node)
{
    *node_at(segment, index) = node;
    node.entry->slot = segment->first_slot + (uint32_t)index;
}

/* Moves the hole at `index` up or down to where `node` belongs, and fills it. */
static void sift(struct segment *segment, size_t index, struct heap_node node)
{
    while (index > 0 && is_lower(node.rank, node_at(segment, (index - 1) / 2)->rank)) {
        place(segment, index, *node_at(segment, (index - 1) / 2));
        index = (index - 1) / 2;
    }
    for (size_t child = 2 * index + 1; child < segment->count; child = 2 * index + 1) {
        if (child + 1 < segment->count &&
            is_lower(node_at(segment, child + 1)->rank, node_at(segment, child)->rank))
            child++;
        if (!is_lower(node_at(segment, child)->rank, node.rank))
            break;
        place(segment, index, *node_at(segment, child));
        index = child;
    }
    place(segment, index, node);
}

/* The engine. */

static struct state *state_of(const struct evict *evict)
{
    return CONTAINER_OF(evict, struct state, ranked.evict);
}

static const struct ranking *ranking(const struct evict *evict)
{
    return state_of(evict)->ranked.ranking;
}

static struct segment *current_segment(struct evict *evict, const struct evict_entry *entry)
{
    return entry->slot >= UPPER_FIRST_SLOT ? &state_of(evict)->upper : &state_of(evict)->lower;
}

static struct segment *proper_segment(struct evict *evict, const struct evict_entry *entry)
{
    bool upper = ranking(evict)->is_upper && ranking(evict)->is_upper(entry);
    return upper ? &state_of(evict)->upper : &state_of(evict)->lower;
}

static struct rank rank_of(const struct evict *evict, struct evict_entry *entry)
{
    uint64_t last_request = checked_last_request(evict, entry);
    return (struct rank){ranking(evict)->value(entry), last_request};
}

static double halved_count(const struct evict *evict, struct rank rank)
{
    return ranking(evict)->halves ? exp2(rank.value - LOAD(state_of(evict)->ranked.level)) : 0;
}

/* If memory runs out, the other segment is tried. So an entry that was just removed can always go
 * back, into the room that it left. */
static bool insert(struct evict *evict, struct evict_entry *entry)
{
    struct state *state = state_of(evict);
    struct heap_node node = {rank_of(evict, entry), entry};
    struct segment *segment = proper_segment(evict, entry);
    if (!pages_reserve(&segment->nodes, segment->count + 1)) {
        segment = segment == &state->lower ? &state->upper : &state->lower;
        if (!ranking(evict)->is_upper || !pages_reserve(&segment->nodes, segment->count + 1))
            return false;
    }
    sift(segment, segment->count++, node);
    segment->bytes += entry->size;
    state->total_count += halved_count(evict, node.rank);
    return true;
}

/* Frees no memory: that is left to ranked_trim. */
static void take_out(struct evict *evict, struct evict_entry *entry)
{
    struct segment *segment = current_segment(evict, entry);
    size_t index = index_of(segment, entry);
    state_of(evict)->total_count -= halved_count(evict, node_at(segment, index)->rank);
    segment->bytes -= entry->size;
    if (index < --segment->count)
        sift(segment, index, *node_at(segment, segment->count));
}

/* Reinserts the entry if its rank or segment is out of date, and returns whether it did. */
static bool reinsert(struct evict *evict, struct evict_entry *entry)
{
    struct segment *segment = current_segment(evict, entry);
    struct rank old = node_at(segment, index_of(segment, entry))->rank;
    struct rank rank = rank_of(evict, entry);
    if (old.value == rank.value && old.last_request == rank.last_request &&
        segment == proper_segment(evict, entry))
        return false;
    take_out(evict, entry);
    bool inserted = insert(evict, entry);
    ASSERT(inserted);
    return true;
}

/* The lowest resident, or NULL if it takes too long to find. */
static struct evict_entry *find_lowest(struct evict *evict)
{
    struct state *state = state_of(evict);
    double upper_limit = ranking(evict)->upper_share * (double)state->full_bytes;
    for (int steps = 0; steps < REINSERT_LIMIT && evict->count > 0; steps++) {
        bool overflows = (double)state->upper.bytes > upper_limit;
        struct segment *segment = overflows || !state->lower.count ? &state->upper : &state->lower;
        struct evict_entry *top = node_at(segment, 0)->entry;
        if (reinsert(evict, top))
            continue;
        if (!overflows || !ranking(evict)->demote)
            return top;
        ranking(evict)->demote(&state->ranked, top);
    }
    return NULL;
}

static struct evict_entry *ranked_choose(struct evict *evict, const struct victim_search *search)
{
    struct state *state = state_of(evict);
    if (evict->set_aside == 0)
        state->full_bytes = evict->bytes;
    struct evict_entry *victim = find_lowest(evict);
    if (!victim || !search_allows(search, victim))
        victim = sampling_lowest(evict, search);
    if (victim && ranking(evict)->inflates)
        STORE(state->ranked.level, fmax(LOAD(state->ranked.level), ranking(evict)->value(victim)));
    return victim;
}

static struct evict_entry *ranked_resident(const struct evict *evict, size_t index)
{
    const struct state *state = state_of(evict);
    size_t lower = state->lower.count;
    return index < lower ? node_at(&state->lower, index)->entry
                         : node_at(&state->upper, index - lower)->entry;
}

/* The sweep keeps the segments' sizes and the total count close to the truth. */
static void ranked_missed(struct evict *evict, bool remembered UNUSED)
{
    struct state *state = state_of(evict);
    if (evict->count == 0 || !(ranking(evict)->is_upper || ranking(evict)->halves))
        return;
    for (uint64_t due = MIN(2 * time_since(evict, state->swept_at), SWEEP_LIMIT); due > 0; due--) {
        state->sweep_position = (state->sweep_position + 1) % evict->count;
        reinsert(evict, ranked_resident(evict, state->sweep_position));
    }
    state->swept_at = evict->now;

    if (state->total_count > HALVING_MEAN_COUNT * (double)evict->count) {
        STORE(state->ranked.level, LOAD(state->ranked.level) + 1);
        state->total_count /= 2;
    }
}

static void ranked_hit(struct evict *evict, struct evict_entry *entry, uint64_t previous)
{
    if (ranking(evict)->requested)
        ranking(evict)->requested(&state_of(evict)->ranked, entry, previous);
}

static void ranked_recall(struct evict *evict, struct evict_entry *entry,
                          const struct evict_record *past)
{
    if (past && ranking(evict)->recalls_count)
        STORE(entry->hits, (uint32_t)record_count(past));
    STORE(entry->mark, 0);
    uint64_t age = past ? record_age(past, evict->now) : evict->now;
    ranked_hit(evict, entry, evict->now - MIN(age, evict->now));
}

static double ranked_worth(struct evict *evict, struct evict_entry *entry)
{
    return ranking(evict)->worth(&state_of(evict)->ranked, entry);
}

static double ranked_frequency(struct evict *evict, struct evict_entry *entry)
{
    return ranking(evict)->halves ? ranked_worth(evict, entry) : 1.0 + LOAD(entry->hits);
}

static void ranked_set_frequency(struct evict *evict, struct evict_entry *entry, double requests)
{
    STORE(entry->hits, (uint32_t)lround(requests - 1));
    if (ranking(evict)->halves)
        STORE(entry->mark, LOAD(state_of(evict)->ranked.level) + log2(requests));
    else if (LOAD(entry->hits) > 0)
        ranked_hit(evict, entry, MAX(evict->now, 1));
}

static struct evict_record ranked_record(struct evict *evict, struct evict_entry *entry)
{
    uint64_t age = MIN(time_since(evict, LOAD(entry->last_request)), AGE_LIMIT);
    struct evict_record record = {.time = (uint32_t)(evict->now - age)};
    record_set_count(&record, ranked_frequency(evict, entry));
    return record;
}

static bool ranked_attach(struct evict *evict, struct evict_entry *entry)
{
    /* A newcomer starts from the level that its own victims left. */
    if (ranking(evict)->inflates && evict->set_aside == 0)
        ranked_hit(evict, entry, 0);
    return insert(evict, entry);
}

static void ranked_replace(struct evict *evict, struct evict_entry *resident,
                           struct evict_entry *successor)
{
    STORE(successor->mark, LOAD(resident->mark));
    take_out(evict, resident);
    bool inserted = insert(evict, successor);
    ASSERT(inserted);
}

static void ranked_trim(struct evict *evict, bool everything)
{
    struct state *state = state_of(evict);
    pages_trim(&state->lower.nodes, everything ? 0 : state->lower.count);
    pages_trim(&state->upper.nodes, everything ? 0 : state->upper.count);
}

static size_t ranked_footprint(const struct evict *evict)
{
    return pages_footprint(&state_of(evict)->lower.nodes) +
           pages_footprint(&state_of(evict)->upper.nodes);
}

static size_t ranked_ghost_limit(size_t residents, uint64_t bytes UNUSED)
{
    return 3 * residents;
}

static void ranked_init(struct evict *evict)
{
    struct state *state = state_of(evict);
    state->ranked.ranking = ranking_of(evict->policy);
    state->lower.nodes = state->upper.nodes = PAGES_OF(struct heap_node, 6);
    state->upper.first_slot = UPPER_FIRST_SLOT;
}

const struct evict_engine ranked_engine = {
    .size = sizeof(struct state),
    .ghost_limit = ranked_ghost_limit,
    .init = ranked_init,
    .footprint = ranked_footprint,
    .hit = ranked_hit,
    .missed = ranked_missed,
    .recall = ranked_recall,
    .set_frequency = ranked_set_frequency,
    .record = ranked_record,
    .attach = ranked_attach,
    .detach = take_out,
    .replace = ranked_replace,
    .trim = ranked_trim,
    .resident = ranked_resident,
    .choose = ranked_choose,
    .worth = ranked_worth,
    .frequency = ranked_frequency,
};
