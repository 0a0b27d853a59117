/* A stored response never expires: its freshness is always judged as if it were new. */
#include "fault.h"
#include "rules/freshness.h"

REPLACE(freshness_judge);

enum reuse faulty_freshness_judge(const struct freshness *freshness,
                                  const struct cache_request *cache_request, int64_t now)
{
    (void)now;
    return real_freshness_judge(freshness, cache_request, freshness->generated_at);
}
