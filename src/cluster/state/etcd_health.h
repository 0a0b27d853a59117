/* Whether etcd can take a change of the table.
 *
 * An etcd may answer some calls and refuse others: one that is full still serves reads and renews
 * leases. So each kind of call has a finding of its own, which only that kind's success clears. */
#pragma once

#include "cluster/state/etcd_call.h"

/* In the order in which their findings are reported. */
enum etcd_check {
    ETCD_READING,
    ETCD_LEASING,
    ETCD_POLLING,
    ETCD_CHECK_COUNT,
};

enum etcd_condition {
    ETCD_WELL,
    ETCD_UNHEARD,
    ETCD_UNREACHABLE,
    ETCD_REFUSING,
};

struct etcd_health {
    struct etcd *etcd;
    struct etcd_finding {
        enum etcd_condition condition;
        char error[768];
    } findings[ETCD_CHECK_COUNT];
    bool remedy_was_logged;
    struct timer poll;
    struct etcd_call polling;
};

void etcd_health_start(struct etcd_health *health, struct etcd *etcd);
void etcd_health_stop(struct etcd_health *health);

/* Logs only when the condition as a whole changes, or when its remedy becomes known. */
void etcd_health_note(struct etcd_health *health, enum etcd_check check,
                      const struct etcd_reply *reply);

/* For the reply to a change, which may show an alarm before the next poll does. */
void etcd_health_note_write(struct etcd_health *health, const struct etcd_reply *reply);

/* NULL while all is well. */
const char *etcd_health_trouble(const struct etcd_health *health);
