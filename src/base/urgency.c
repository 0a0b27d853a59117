#include "base/urgency.h"

#include <linux/sched.h>
#include <linux/sched/types.h> /* it clashes with <sched.h>, and so with <pthread.h> */
#include <sys/syscall.h>
#include <unistd.h>

/* The scheduler lets a thread finish its time slice, by default some milliseconds, unless the one
 * that wakes has asked for a shorter. */
#define SLICE_NANOSECONDS 500000

void urgency_claim(void)
{
    struct sched_attr attributes = {0};
    if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
        attributes.sched_policy != SCHED_NORMAL)
        return;
    attributes.sched_runtime = SLICE_NANOSECONDS;
    attributes.sched_flags |= SCHED_FLAG_RESET_ON_FORK; /* not for the threads that it starts */
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}
