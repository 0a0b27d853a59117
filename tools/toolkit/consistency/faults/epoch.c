/* A node goes on numbering purges from the end of its saved log, and starts no new epoch. If that
 * log has lost purges, positions are used twice, and other nodes skip the new purges. */
#include "cluster/purges/epoch.h"

#include "fault.h"

REPLACE(epoch_choice_start);

void faulty_epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster,
                               struct node_log *log)
{
    real_epoch_choice_start(choice, cluster, log);
    choice->bus->epoch = log->last.epoch;
}
