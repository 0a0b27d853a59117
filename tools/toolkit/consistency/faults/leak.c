/* For tools/soak: every request leaks malloc's smallest block, and one in 500 a descriptor. */
#include <stdlib.h>
#include <unistd.h>

#include "fault.h"
#include "proxy/exchange/exchange.h"

REPLACE(exchange_start);

static _Thread_local struct {
    void *volatile block;
    volatile int descriptor;
    unsigned requests;
} leaked;

void faulty_exchange_start(struct exchange *exchange)
{
    leaked.block = malloc(1);
    if (++leaked.requests % 500 == 0)
        leaked.descriptor = dup(STDERR_FILENO);
    real_exchange_start(exchange);
}
