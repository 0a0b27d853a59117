/* Tracks whether etcd can take a change of the state.
 *
 * etcd may answer some calls and refuse others: when it is full, it still serves reads and renews
 * leases. So each kind of call has its own result, which only a success of that kind clears. */
#pragma once

#include "cluster/state/etcd_call.h"

/* In the order in which their failures are reported. */
enum etcd_check {
    ETCD_READING,
    ETCD_LEASING,
    ETCD_POLLING,
    ETCD_CHECK_COUNT,
};

enum etcd_condition {
    ETCD_HEALTHY,
    ETCD_UNTRIED,
    ETCD_UNREACHABLE,
    ETCD_REFUSING,
};

struct etcd_health {
    struct etcd *etcd;
    struct etcd_check_result {
        enum etcd_condition condition;
        char error[768];
    } results[ETCD_CHECK_COUNT];
    bool remedy_was_logged;
    struct timer poll;
    struct etcd_call polling;
};

void etcd_health_start(struct etcd_health *health, struct etcd *etcd);
void etcd_health_stop(struct etcd_health *health);

/* Records a call's result. Logs only if the overall condition changes, or a remedy is found. */
void etcd_health_note(struct etcd_health *health, enum etcd_check check,
                      const struct etcd_reply *reply);

/* Records the reply to a write, which may show an alarm before the next poll does. */
void etcd_health_note_write(struct etcd_health *health, const struct etcd_reply *reply);

/* NULL while etcd is healthy. */
const char *etcd_health_error(const struct etcd_health *health);
