/* A node numbers its purges from where its folder's log ends, whatever that has lost. */
#include "cluster/purges/epoch.h"

#include "fault.h"

REPLACE(epoch_choice_start);

void faulty_epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster,
                               struct node_log *log)
{
    real_epoch_choice_start(choice, cluster, log);
    choice->bus->epoch = log->last.epoch;
}
