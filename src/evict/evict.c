#include "evict/evict.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "base/buffer.h"
#include "evict/engine.h"
#include "evict/record.h"

#define RESIDENT_LIMIT INT32_MAX
#define HITS_LIMIT INT32_MAX
#define FEWEST_GHOSTS 128

/* A candidate is judged once this many victims are known, so that refusing even a huge one is
 * cheap. */
#define VICTIMS_TO_JUDGE 64

/* Victims are the lowest of many rough estimates, and so are worth more than they seem. */
#define VICTIM_ALLOWANCE 1.2

/* Caps the count in evict_recent_use, so that past popularity does not protect an entry for
 * long. */
#define MOST_REQUESTS_WEIGHED 16

_Static_assert(EVICT_BATCH >= VICTIMS_TO_JUDGE, "a batch must reach the judgement");
_Static_assert(sizeof(struct evict_entry) <= 40, "every cached object pays for an entry");

const char *const evict_policy_names[EVICT_POLICY_COUNT + 1] = {
    [EVICT_LFU] = "lfu",
    [EVICT_LFU_BYTES] = "lfu-bytes",
    [EVICT_LFU_CLASSIC] = "lfu-classic",
    [EVICT_LFU_AGING] = "lfu-aging",
    [EVICT_LRU] = "lru",
    [EVICT_SLRU] = "slru",
    [EVICT_LRU_K] = "lru-k",
    [EVICT_SIZE] = "size",
    [EVICT_GDS_HITS] = "gds-hits",
    [EVICT_GDS_BYTES] = "gds-bytes",
    [EVICT_KERNEL] = "kernel",
};

struct evict *evict_create(enum evict_policy policy, uint64_t seed)
{
    const struct evict_engine *engine =
        policy == EVICT_LFU || policy == EVICT_LFU_BYTES ? &lfu_engine : &ranked_engine;
    struct evict *evict = alloc_cache_aligned(engine->size);
    if (!evict)
        return NULL;
    evict->engine = engine;
    evict->policy = policy;
    evict->random = seed;
    request_clock_init(&evict->clock);
    ghosts_init(&evict->ghosts);
    engine->init(evict);
    return evict;
}

void evict_destroy(struct evict *evict)
{
    if (!evict)
        return;
    evict->engine->trim(evict, true);
    ghosts_free(&evict->ghosts);
    free(evict);
}

void evict_hit(struct evict *evict, struct evict_entry *entry)
{
    evict_hits(evict, entry, 1);
}

void evict_hits(struct evict *evict, struct evict_entry *entry, uint32_t count)
{
    uint64_t previous = LOAD(entry->last_request);
    uint64_t now = request_clock_advance(&evict->clock, count);
    STORE(entry->last_request, MAX(now, previous));
    if (LOAD(entry->hits) < HITS_LIMIT)
        atomic_fetch_add_explicit(&entry->hits, count, memory_order_relaxed);
    if (evict->engine->hit)
        evict->engine->hit(evict, entry, previous);
}

static void read_clock(struct evict *evict)
{
    evict->now = MAX(evict->now, request_clock_read(&evict->clock));
}

static void init_newcomer(struct evict *evict, struct evict_entry *newcomer,
                          const struct evict_record *past)
{
    STORE(newcomer->last_request, evict->now);
    STORE(newcomer->hits, 0);
    newcomer->slot = NOT_RESIDENT;
    evict->engine->recall(evict, newcomer, past);
}

void evict_miss(struct evict *evict, struct evict_entry *newcomer)
{
    request_clock_advance(&evict->clock, 1);
    request_clock_report(&evict->clock, evict->count);
    read_clock(evict);

    struct evict_record past;
    bool remembered = ghosts_take(&evict->ghosts, newcomer->key, &past);
    evict->engine->missed(evict, remembered);
    init_newcomer(evict, newcomer, remembered ? &past : NULL);
}

void evict_seed(struct evict *evict, struct evict_entry *newcomer, double requests)
{
    struct evict_record superseded;
    ghosts_take(&evict->ghosts, newcomer->key, &superseded);
    read_clock(evict);
    init_newcomer(evict, newcomer, NULL);
    evict->engine->set_frequency(evict, newcomer, requests > 1 ? MIN(requests, HITS_LIMIT) : 1);
}

bool evict_remembers(const struct evict *evict, uint64_t key)
{
    return ghosts_contains(&evict->ghosts, key);
}

static void add_ghost(struct evict *evict, struct evict_entry *entry)
{
    size_t length = evict->engine->ghost_limit(evict->count + evict->set_aside, evict->bytes);
    ghosts_fit(&evict->ghosts, MAX(length, FEWEST_GHOSTS));
    ghosts_add(&evict->ghosts, entry->key, evict->engine->record(evict, entry));
}

static bool attach(struct evict *evict, struct evict_entry *entry)
{
    DEBUG_ASSERT(entry->slot == NOT_RESIDENT);
    if (!evict->engine->attach(evict, entry))
        return false;
    evict->count++;
    evict->bytes += entry->size;
    return true;
}

static void detach(struct evict *evict, struct evict_entry *entry)
{
    DEBUG_ASSERT(evict->bytes >= entry->size);
    evict->engine->detach(evict, entry);
    sampling_forget(evict, entry);
    entry->slot = NOT_RESIDENT;
    evict->count--;
    evict->bytes -= entry->size;
    DEBUG_ASSERT(evict->count > 0 || evict->bytes == 0);
}

/* Whether `bytes` of victims are on average worth more than the candidate. Those chosen so far come
 * to `freed` bytes, and `loss` is the sum of their sizes times their worth. */
static bool victims_outweigh(struct evict *evict, const struct victim_search *search,
                             uint64_t bytes, uint64_t freed, double loss)
{
    if (freed < bytes)
        loss += (double)(bytes - freed) * sampling_forecast(evict, search, bytes - freed);

    /* An object is worth most just after its request, but the victims need at least one request
     * each to come back. So the candidate is valued as it will be after that many requests. */
    double needed = (double)MAX(freed, bytes);
    double victims = (double)evict->set_aside * needed / (double)MAX(freed, 1);
    uint64_t delay = (uint64_t)MIN(victims, AGE_LIMIT);
    return VICTIM_ALLOWANCE * loss >
           needed * evict->engine->worth_after(evict, search->candidate, delay);
}

/* Detaches victims and lists them in `victims`. Returns false if they must be put back. */
static bool choose_victims(struct evict *evict, const struct victim_search *search, uint64_t bytes,
                           struct buffer *victims)
{
    bool judging = search->candidate && evict->engine->worth_after;
    double loss = 0;
    for (uint64_t freed = 0; freed < bytes && evict->set_aside < search->most_victims;) {
        struct evict_entry *victim = evict->engine->choose(evict, search);
        if (!victim || !buffer_reserve(victims, sizeof(struct evict_entry *)))
            return false;
        buffer_append(victims, (struct span){(const char *)&victim, sizeof(struct evict_entry *)});
        detach(evict, victim);
        evict->set_aside++;
        freed += victim->size;
        if (search->filter && search->filter->chosen)
            search->filter->chosen(victim, search->context);
        if (!judging)
            continue;

        loss += (double)victim->size * evict->engine->worth(evict, victim);
        judging = freed < bytes && evict->set_aside < VICTIMS_TO_JUDGE;
        if (!judging && victims_outweigh(evict, search, bytes, freed, loss))
            return false;
    }
    return true;
}

static bool make_room(struct evict *evict, const struct victim_search *search, uint64_t bytes,
                      evict_drop *drop)
{
    DEBUG_ASSERT(evict->set_aside == 0);
    const struct evict_entry *candidate = search->candidate;
    uint64_t spared = candidate && candidate->slot != NOT_RESIDENT ? candidate->size : 0;
    if (bytes > evict->bytes - spared)
        return false;
    read_clock(evict);

    struct evict_entry *first_victims[VICTIMS_TO_JUDGE];
    struct buffer list = {.data = (char *)first_victims, .capacity = sizeof first_victims};
    bool made = choose_victims(evict, search, bytes, &list);

    struct evict_entry **victims = (struct evict_entry **)list.data;
    for (size_t i = 0; i < list.length / sizeof(struct evict_entry *); i++, evict->set_aside--) {
        if (made) {
            add_ghost(evict, victims[i]);
            drop(victims[i], search->context);
        } else {
            bool restored = attach(evict, victims[i]);
            ASSERT(restored);
        }
    }
    buffer_free(&list);
    evict->engine->trim(evict, false);
    return made;
}

bool evict_make_room_among(struct evict *evict, struct evict_entry *candidate, uint64_t bytes,
                           const struct evict_filter *filter, evict_drop *drop, void *context)
{
    return make_room(evict, &(struct victim_search){candidate, filter, context, SIZE_MAX}, bytes,
                     drop);
}

bool evict_make_some_room(struct evict *evict, struct evict_entry *candidate, uint64_t bytes,
                          const struct evict_filter *filter, evict_drop *drop, void *context)
{
    return make_room(evict, &(struct victim_search){candidate, filter, context, EVICT_BATCH}, bytes,
                     drop);
}

bool evict_make_room(struct evict *evict, struct evict_entry *candidate, uint64_t bytes,
                     evict_drop *drop, void *context)
{
    return evict_make_room_among(evict, candidate, bytes, NULL, drop, context);
}

bool evict_insert(struct evict *evict, struct evict_entry *newcomer)
{
    DEBUG_ASSERT(evict->set_aside == 0);
    read_clock(evict);
    return evict->count < RESIDENT_LIMIT && attach(evict, newcomer);
}

void evict_refuse(struct evict *evict, struct evict_entry *newcomer)
{
    read_clock(evict);
    add_ghost(evict, newcomer);
}

void evict_replace(struct evict *evict, struct evict_entry *resident, struct evict_entry *successor)
{
    read_clock(evict);
    STORE(successor->last_request, LOAD(resident->last_request));
    STORE(successor->hits, LOAD(resident->hits));
    evict->engine->replace(evict, resident, successor);
    sampling_forget(evict, resident);
    resident->slot = NOT_RESIDENT;
    evict->bytes += successor->size - resident->size;
}

void evict_remove(struct evict *evict, struct evict_entry *resident)
{
    DEBUG_ASSERT(evict->set_aside == 0);
    read_clock(evict);
    detach(evict, resident);
    add_ghost(evict, resident);
    evict->engine->trim(evict, false);
}

double evict_frequency(struct evict *evict, struct evict_entry *entry)
{
    read_clock(evict);
    return evict->engine->frequency(evict, entry);
}

/* The count is squared, since a second request says far more than the first. */
double evict_recent_use(struct evict *evict, struct evict_entry *resident)
{
    double requests = evict_frequency(evict, resident);
    requests = MIN(requests, MOST_REQUESTS_WEIGHED);
    return requests * requests /
           (double)(1 + time_since(evict, checked_last_request(evict, resident)));
}

uint64_t evict_requests(const struct evict *evict)
{
    return request_clock_read(&evict->clock);
}

size_t evict_footprint(const struct evict *evict)
{
    return evict->engine->size + evict->engine->footprint(evict) +
           pages_footprint(&evict->ghosts.buckets);
}
