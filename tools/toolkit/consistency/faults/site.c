/* Keys leave out the site and its host, so that sites share each other's fetches. */
#include "fault.h"
#include "rules/key.h"

REPLACE(key_of);
REPLACE(key_append);

struct key faulty_key_of(uint64_t seed, struct span text)
{
    (void)seed;
    return real_key_of(0, text);
}

void faulty_key_append(struct buffer *out, const struct request *request, struct span target,
                       const struct cache_policy *policy)
{
    struct request anywhere = *request;
    anywhere.authority.host = SPAN("anywhere");
    real_key_append(out, &anywhere, target, policy);
}
