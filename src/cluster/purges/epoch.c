#include "cluster/purges/epoch.h"

#include "base/hash.h"
#include "base/mutex.h"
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
    struct purge_bus *purge_bus = choice->purge_bus;
    uint64_t number = purge_bus->vector[purge_bus->self].number;
    purge_bus->epoch = epoch;
    if (number > choice->log->last.number)
        purge_bus_advance(purge_bus, purge_bus->self, (struct log_position){epoch, number});
}

static json_t *answer(struct heartbeat_hook *hook UNUSED, struct peer *from UNUSED,
                      json_t *question UNUSED)
{
    return json_true();
}

void epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster, struct node_log *log)
{
    *choice = (struct epoch_choice){.purge_bus = &cluster->proxy->purge_bus,
                                    .log = log,
                                    .hook = {.name = CAPABILITY, .answer = answer}};
    heartbeat_hook_add(cluster, &choice->hook);
    choice->purge_bus->epoch = epoch_after(log->last.epoch);
    if (log->last.epoch == 0)
        log->last.epoch = choice->purge_bus->epoch;
    else
        choice->awaited = cluster_others(cluster);
}

void epoch_choice_note_heartbeat(struct epoch_choice *choice, const struct peer *peer,
                                 bool answered)
{
    if (!node_set_has(choice->awaited, peer->index))
        return;
    choice->awaited &= ~node_bit(peer->index);
    choice->lacks_answer |= !answered;
    choice->has_old_peer |= answered && !json_is_true(json_object_get(peer->report, CAPABILITY));
    mutex_lock(&choice->purge_bus->lock);
    if (!choice->awaited && choice->has_old_peer && !choice->lacks_answer)
        choose(choice, choice->log->last.epoch);
    mutex_unlock(&choice->purge_bus->lock);
}

void epoch_choice_go_beyond(struct epoch_choice *choice, struct log_position seen)
{
    choice->awaited = 0;
    if (seen.epoch >= choice->purge_bus->epoch)
        choose(choice, epoch_after(seen.epoch));
}
