/* A response with no lifetime of its own is stored, whatever cookies its request had. */
#include "fault.h"
#include "rules/unkeyed.h"

REPLACE(unkeyed_identity);

enum refusal faulty_unkeyed_identity(const struct request *request, const struct fields *response,
                                     const struct cache_policy *policy)
{
    (void)request, (void)response, (void)policy;
    return REFUSAL_NONE;
}
