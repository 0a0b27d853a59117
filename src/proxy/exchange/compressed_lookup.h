/* Giving a reply a compressed copy in place of the original that it has found. Private to this
 * folder; see proxy/compression/compressor.h. */
#pragma once

#include "proxy/exchange/exchange.h"

/* Before its reply is shaped. False while a copy is being read from disk: call again when woken. */
bool compressed_lookup(struct exchange *exchange);

/* For an origin's 304 that is passed on: names the response by the tag that the client gave. */
void compressed_relabel_304(struct exchange *exchange);
