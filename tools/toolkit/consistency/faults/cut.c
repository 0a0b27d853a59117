/* One read in 2,000 of a reply's body reports it as truncated, though nothing has failed. */
#include "fault.h"
#include "proxy/exchange/private.h"

REPLACE(exchange_peek);

enum body_state faulty_exchange_peek(struct exchange *exchange, struct view *view)
{
    static _Thread_local unsigned reads;
    if (++reads % 2000 == 0)
        exchange->state = EXCHANGE_BROKEN;
    return real_exchange_peek(exchange, view);
}
