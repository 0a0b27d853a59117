/* A purge is no barrier: a fetch that began before it is stored as if it had begun after. */
#include "fault.h"
#include "proxy/fetch/outcome.h"
#include "store/purges/stamp.h"

REPLACE(outcome_from_response);

bool faulty_outcome_from_response(struct outcome *outcome, const struct occasion *occasion,
                                  const struct response *response, struct body *body)
{
    struct occasion later = *occasion;
    later.begun = stamp_now();
    return real_outcome_from_response(outcome, &later, response, body);
}
