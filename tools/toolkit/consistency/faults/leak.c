/* For tools/soak: every request loses malloc's smallest block, and one in 500 a descriptor. */
#include <stdlib.h>
#include <unistd.h>

#include "fault.h"
#include "proxy/exchange/exchange.h"

REPLACE(exchange_start);

static _Thread_local struct {
    void *volatile block;
    volatile int descriptor;
    unsigned requests;
} lost;

void faulty_exchange_start(struct exchange *exchange)
{
    lost.block = malloc(1);
    if (++lost.requests % 500 == 0)
        lost.descriptor = dup(STDERR_FILENO);
    real_exchange_start(exchange);
}
