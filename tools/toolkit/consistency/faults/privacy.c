/* A private response is stored. */
#include "fault.h"
#include "rules/storable.h"

REPLACE(storable_judge);

enum refusal faulty_storable_judge(const struct response *response,
                                   const struct directives *directives, struct freshness *freshness,
                                   const struct request *request,
                                   const struct cache_request *cache_request, int64_t request_time)
{
    enum refusal refusal =
        real_storable_judge(response, directives, freshness, request, cache_request, request_time);
    return refusal == REFUSAL_PRIVATE ? REFUSAL_NONE : refusal;
}
