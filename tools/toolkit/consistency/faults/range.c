/* A reply that is joined from slices reads each slice from one byte too early. Its headers and its
 * length are right. */
#include "fault.h"
#include "proxy/exchange/reply.h"

REPLACE(reply_select);

void faulty_reply_select(struct reply *reply, uint64_t start, uint64_t end)
{
    uint64_t shift = start > 0 ? 1 : 0;
    real_reply_select(reply, start - shift, end - shift);
}
