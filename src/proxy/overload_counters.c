#include "proxy/overload_counters.h"

#include <inttypes.h>

#include "base/assert.h"
#include "base/log.h"

#define LOG_INTERVAL (10 * SECOND)

const char *const overload_names[OVERLOAD_COUNT] = {
#define X(id, name, message) name,
    OVERLOADS(X)
#undef X
};

static const char *const messages[OVERLOAD_COUNT] = {
#define X(id, name, message) message,
    OVERLOADS(X)
#undef X
};

void overload_report(struct overloads *overloads, enum overload kind)
{
    ASSERT(messages[kind]);
    uint64_t count = ++overloads->counts[kind];
    if (holdoff_try(&overloads->log_holdoff[kind], LOG_INTERVAL))
        log_line("%s (%" PRIu64 " so far)", messages[kind], count);
}
