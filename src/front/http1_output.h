/* Writing one HTTP/1 response: interim heads, the head, and the body in its framing. */
#pragma once

#include "front/transport.h"
#include "proxy/exchange/exchange.h"

struct output {
    /* Bytes that are due, in this order, before any more of the body. */
    struct buffer interim;
    size_t interim_sent;
    struct span head;
    struct span extra;
    struct span framing; /* around a chunk */

    bool begun; /* the reply's head has been queued */
    bool chunked;
    bool in_chunk;       /* the CRLF that ends a chunk is still to be queued */
    uint64_t chunk_left; /* of the chunk whose size has been queued */
    bool ended;          /* the last chunk has been queued */
    char framing_storage[sizeof "\r\nffffffffffffffff\r\n"];
};

/* Queues the head of a reply that is ready. Returns whether the connection can outlast it, which it
 * does only if `keep_alive`. */
bool output_begin(struct output *output, struct exchange *exchange, bool keep_alive);

enum output_step {
    OUTPUT_PROGRESS,
    OUTPUT_STARVED, /* nothing to send until the exchange has more */
    OUTPUT_BLOCKED, /* by the client */
    OUTPUT_DONE,
    OUTPUT_CUT, /* all that there is has been sent, and the body is not whole */
    OUTPUT_FAILED,
};

/* Makes one write. `splicer` may be NULL. */
enum output_step output_send(struct output *output, struct exchange *exchange,
                             struct transport *transport, struct splicer *splicer);
