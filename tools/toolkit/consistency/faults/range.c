/* A reply that is joined from slices takes its bytes from one too early in each. Its fields and its
 * length are right. */
#include "fault.h"
#include "proxy/exchange/reply.h"

REPLACE(reply_select);

void faulty_reply_select(struct reply *reply, uint64_t start, uint64_t end)
{
    uint64_t slip = start > 0 ? 1 : 0;
    real_reply_select(reply, start - slip, end - slip);
}
