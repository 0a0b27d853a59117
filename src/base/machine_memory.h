/* Finds how much memory the process may use. */
#pragma once

#include <stdint.h>

/* The machine's memory, or the limit of the process's control group if that is less. */
uint64_t machine_memory(void);

/* The lowest limit of a control group and those above it, in cgroup v1 or v2, or UINT64_MAX.
 * `membership` is a file like /proc/self/cgroup, and `mount` a folder like /sys/fs/cgroup. */
uint64_t control_group_memory(const char *membership, const char *mount);
