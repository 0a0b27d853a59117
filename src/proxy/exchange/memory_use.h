/* What an exchange makes the process hold outside `ram`, for the front end to count towards
 * client_memory. It is an estimate that errs on the high side. */
#pragma once

#include "proxy/exchange/exchange.h"

/* In bytes, beyond the struct itself. It includes what may come before the exchange is next woken:
 * a stream's whole window, if it is `held_up` by its client. */
size_t exchange_memory(const struct exchange *exchange, bool held_up);
