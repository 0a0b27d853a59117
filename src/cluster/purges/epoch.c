#include "cluster/purges/epoch.h"

#include "base/hash.h"
#include "base/mutex.h"
#include "store/purges/stamp.h"

/* The member of a heartbeat's answer that Larder 0.1 does not have. */
#define CAPABILITY "follows_epochs"

#define LARGEST_STEP 1000000

/* The random step tells apart two runs from one copy of the folder, if the clock is behind. */
static uint64_t epoch_after(uint64_t epoch)
{
    uint64_t now = (uint64_t)stamp_now();
    return MAX(now, epoch) + 1 + random_number() % LARGEST_STEP;
}

/* Purges that are numbered but not yet in the log move to the new epoch too. */
static void choose(struct epoch_choice *choice, uint64_t epoch)
{
    struct purge_bus *bus = choice->bus;
    ASSERT_LOCKED(&bus->lock);
    uint64_t number = bus->vector[bus->self].number;
    bus->epoch = epoch;
    if (number > choice->log->last.number)
        purge_bus_advance(bus, bus->self, (struct log_position){epoch, number});
}

static json_t *answer(struct heartbeat_hook *hook UNUSED, struct peer *from UNUSED,
                      json_t *question UNUSED)
{
    return json_true();
}

void epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster, struct node_log *log)
{
    *choice = (struct epoch_choice){.bus = &cluster->proxy->purge_bus,
                                    .log = log,
                                    .hook = {.name = CAPABILITY, .answer = answer}};
    heartbeat_hook_add(cluster, &choice->hook);
    choice->bus->epoch = epoch_after(log->last.epoch);
    if (log->last.epoch == 0)
        log->last.epoch = choice->bus->epoch;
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
    choice->has_old_peer |= answered && !json_flag_in(peer->report, CAPABILITY);
    mutex_lock(&choice->bus->lock);
    if (!choice->awaited && choice->has_old_peer && !choice->lacks_answer)
        choose(choice, choice->log->last.epoch);
    mutex_unlock(&choice->bus->lock);
}

void epoch_choice_go_beyond(struct epoch_choice *choice, struct log_position seen)
{
    choice->awaited = 0;
    if (seen.epoch >= choice->bus->epoch)
        choose(choice, epoch_after(seen.epoch));
}
