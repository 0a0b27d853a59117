/* A response whose fetch began before a purge is stored as if the fetch had begun after it. */
#include "fault.h"
#include "proxy/fetch/result.h"
#include "store/purges/stamp.h"

REPLACE(fetch_result_from_response);

bool faulty_fetch_result_from_response(struct fetch_result *result,
                                       const struct request_context *ctx,
                                       const struct response *response, struct body *body)
{
    result->fetch_stamp = stamp_now();
    return real_fetch_result_from_response(result, ctx, response, body);
}
