#include "proxy/overload.h"

#include <inttypes.h>

#include "base/clock.h"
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
    uint64_t count = ++overloads->counts[kind];
    int64_t now = clock_steady();
    int64_t until = overloads->quiet_until[kind];
    if (now >= until &&
        atomic_compare_exchange_strong(&overloads->quiet_until[kind], &until, now + LOG_INTERVAL))
        log_line("%s (%" PRIu64 " so far)", messages[kind], count);
}
