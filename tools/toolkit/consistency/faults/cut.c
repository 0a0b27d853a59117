/* One look in 2,000 at a reply's body finds it cut, though nothing has failed. */
#include "fault.h"
#include "proxy/exchange/private.h"

REPLACE(exchange_peek);

enum body_state faulty_exchange_peek(struct exchange *exchange, struct view *view)
{
    static _Thread_local unsigned looks;
    if (++looks % 2000 == 0)
        exchange->state = EXCHANGE_BROKEN;
    return real_exchange_peek(exchange, view);
}
