/* The limits at which the node turns work away. Each kind is counted for the metrics, and logged at
 * most every ten seconds. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "base/holdoff.h"

/* X(ID, name, what the log says; NULL for those that a fetch logs, with its site) */
#define OVERLOADS(X)                                                                            \
    X(IDLE_CLOSED, "idle-closed", "at max_connections or ulimit -n: closing idle clients")      \
    X(CONNECTIONS, "too-many-connections", "at max_connections or ulimit -n: refusing clients") \
    X(CLIENT_MEMORY, "client-memory", "at client_memory: dropping the most stalled clients")    \
    X(FETCHES, "too-many-fetches", NULL)                                                        \
    X(ORIGIN_BUSY, "origin-busy", NULL)                                                         \
    X(DESCRIPTORS, "out-of-descriptors", "out of file descriptors: see ulimit -n")

enum overload {
#define X(id, name, message) OVERLOAD_##id,
    OVERLOADS(X)
#undef X
    OVERLOAD_COUNT
};

extern const char *const overload_names[OVERLOAD_COUNT];

/* Any thread may use it. A zeroed one is ready. */
struct overloads {
    _Atomic uint64_t counts[OVERLOAD_COUNT];
    struct holdoff log_holdoff[OVERLOAD_COUNT];
};

/* Counts one without logging, for a caller that logs its own line. */
static inline void overload_count(struct overloads *overloads, enum overload kind)
{
    overloads->counts[kind]++;
}

/* Counts one, and logs its message unless that was logged recently. */
void overload_report(struct overloads *overloads, enum overload kind);
