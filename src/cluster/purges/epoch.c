#include "cluster/purges/epoch.h"

#include "base/hash.h"
#include "store/purges/stamp.h"

/* The member of a heartbeat's answer that Larder 0.1 does not have. */
#define CAPABILITY "follows_epochs"

#define LARGEST_STEP 1000000

/* The random step tells apart two runs from one copy of the folder, should the clock be behind. */
static uint64_t epoch_after(uint64_t epoch)
{
    uint64_t now = (uint64_t)stamp_now();
    return MAX(now, epoch) + 1 + random_number() % LARGEST_STEP;
}

/* With the lock held. Purges that have a number and are not yet in the log get the epoch too. */
static void choose(struct epoch_choice *choice, uint64_t epoch)
{
    struct herald *herald = choice->herald;
    uint64_t number = herald->vector[herald->self].number;
    herald->epoch = epoch;
    if (number > choice->log->last.number)
        herald_advance(herald, herald->self, (struct purge_mark){epoch, number});
}

static json_t *answer(struct heartbeat_hook *hook UNUSED, struct peer *from UNUSED,
                      json_t *question UNUSED)
{
    return json_true();
}

void epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster, struct history *log)
{
    *choice = (struct epoch_choice){.herald = &cluster->proxy->herald,
                                    .log = log,
                                    .hook = {.name = CAPABILITY, .answer = answer}};
    heartbeat_hook_add(cluster, &choice->hook);
    choice->herald->epoch = epoch_after(log->last.epoch);
    if (log->last.epoch == 0)
        log->last.epoch = choice->herald->epoch;
    else
        choice->awaited = cluster_others(cluster);
}

void epoch_choice_hear(struct epoch_choice *choice, const struct peer *peer, bool answered)
{
    if (!node_set_has(choice->awaited, peer->index))
        return;
    choice->awaited &= ~node_bit(peer->index);
    choice->lacks_answer |= !answered;
    choice->has_old_peer |= answered && !json_is_true(json_object_get(peer->report, CAPABILITY));
    pthread_mutex_lock(&choice->herald->lock);
    if (!choice->awaited && choice->has_old_peer && !choice->lacks_answer)
        choose(choice, choice->log->last.epoch);
    pthread_mutex_unlock(&choice->herald->lock);
}

void epoch_choice_go_beyond(struct epoch_choice *choice, struct purge_mark seen)
{
    choice->awaited = 0;
    if (seen.epoch >= choice->herald->epoch)
        choose(choice, epoch_after(seen.epoch));
}
