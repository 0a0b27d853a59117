/* Chooses which of a pool's endpoints gets a request. */
#include "base/hash.h"
#include "base/mutex.h"
#include "origin/pool/private.h"

/* Lower is better, and the first part counts most. */
struct rank {
    uint64_t first;
    uint64_t second;
};

static bool is_better(struct rank a, struct rank b)
{
    return a.first != b.first ? a.first < b.first : a.second < b.second;
}

/* Rendezvous hashing: a server that comes or goes moves only its own URLs. The name comes before
 * the address, so that nodes agree even where their resolvers do not. */
static struct rank rank_by_hash(const struct endpoint *endpoint, uint64_t hash)
{
    return (struct rank){hash_public(hash ^ endpoint->url_hash, SPAN("")),
                         hash_public(hash ^ endpoint->address_hash, SPAN(""))};
}

/* A response that has begun does not count, or a server that came back would get every request
 * until it had as many streams as the others. */
static struct rank rank_by_load(const struct pool *pool, const struct endpoint *endpoint,
                                size_t index)
{
    size_t count = pool->endpoint_count;
    return (struct rank){endpoint->waiting, (index + count - pool->turn % count) % count};
}

static bool was_tried(const struct pool_search *search, const struct endpoint *endpoint)
{
    for (size_t i = 0; i < search->count; i++) {
        if (search->tried[i] == endpoint->id)
            return true;
    }
    return false;
}

/* Which endpoints that are down may be chosen. A trial is a client's request sent to one, to see
 * whether it is back. A pool with health checks needs none. */
enum admission {
    ADMIT_UP,
    ADMIT_TRIALS,
    ADMIT_ALL,
};

static bool is_admitted(const struct pool *pool, const struct endpoint *endpoint,
                        enum admission admission)
{
    return !endpoint->down || admission == ADMIT_ALL ||
           (admission == ADMIT_TRIALS && !pool->settings.check_target &&
            !holdoff_is_active(&endpoint->trial_holdoff));
}

static struct endpoint *find_best(const struct pool *pool, const struct pool_search *search,
                                  enum admission admission, size_t *best_index)
{
    ASSERT_LOCKED(&pool->lock);
    struct endpoint *best = NULL;
    struct rank best_rank = {0};
    size_t index = 0;
    if (search->count == POOL_TRY_LIMIT)
        return NULL;
    FOR_EACH_ENDPOINT (pool, server, slot) {
        struct rank rank = pool->settings.rule == POOL_HASHED ? rank_by_hash(*slot, search->hash)
                                                              : rank_by_load(pool, *slot, index);
        if ((!best || is_better(rank, best_rank)) && !was_tried(search, *slot) &&
            is_admitted(pool, *slot, admission)) {
            best = *slot;
            best_rank = rank;
            *best_index = index;
        }
        index++;
    }
    return best;
}

struct endpoint *pool_choose(struct pool *pool, struct pool_search *search, bool even_if_down)
{
    size_t index = 0;
    mutex_lock(&pool->lock);
    struct endpoint *best =
        find_best(pool, search, even_if_down ? ADMIT_ALL : ADMIT_TRIALS, &index);
    if (best && parent_purges_contain(&best->purges, search->hash))
        best = NULL;
    if (best) {
        pool->turn = index + 1;
        search->tried[search->count++] = best->id;
        if (best->down && !even_if_down)
            endpoint_begin_trial(best);
        endpoint_retain(best);
    }
    mutex_unlock(&pool->lock);
    return best;
}

bool pool_has_several(const struct pool *pool)
{
    return pool->endpoint_count > 1;
}

bool pool_has_untried(struct pool *pool, const struct pool_search *search)
{
    size_t index;
    mutex_lock(&pool->lock);
    bool found = find_best(pool, search, ADMIT_UP, &index) != NULL;
    mutex_unlock(&pool->lock);
    return found;
}

/* The purge goes to the URL's own parent and to each fallback, as far as the first that is up. */
void pool_queue_purge(struct pool *pool, const struct parent_purge *purge,
                      const struct endpoint *informed)
{
    struct pool_search search = {.hash = purge->hash};
    size_t index;
    mutex_lock(&pool->lock);
    for (struct endpoint *next; (next = find_best(pool, &search, ADMIT_ALL, &index));) {
        search.tried[search.count++] = next->id;
        if (next != informed) {
            parent_purges_add(&next->purges, purge, next->title);
            pool_post_monitor_task(pool);
        }
        if (!next->down)
            break;
    }
    mutex_unlock(&pool->lock);
}
