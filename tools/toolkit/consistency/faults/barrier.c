/* A purge is no barrier: a fetch that began before it is stored as if it had begun after. */
#include "fault.h"
#include "proxy/fetch/result.h"
#include "store/purges/stamp.h"

REPLACE(fetch_result_from_response);

bool faulty_fetch_result_from_response(struct fetch_result *result, const struct occasion *occasion,
                                       const struct response *response, struct body *body)
{
    struct occasion later = *occasion;
    later.fetch_stamp = stamp_now();
    return real_fetch_result_from_response(result, &later, response, body);
}
