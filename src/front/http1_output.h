/* Writes one HTTP/1 response: interim heads, the head, and the body in its framing. */
#pragma once

#include "front/transport.h"
#include "proxy/exchange/exchange.h"

/* Which byte http1_output_probe has sent ahead. It is reset once what follows has been queued. */
enum close_probe {
    PROBE_NONE,
    PROBE_IN_HEAD,
    PROBE_IN_CHUNK_SIZE,
};

struct http1_output {
    /* Bytes to be sent, in this order, before any more of the body. */
    struct buffer interim;
    size_t interim_sent;
    struct span head;
    struct span extra;
    struct span framing; /* around a chunk */

    bool begun;  /* the reply's head has been queued */
    bool failed; /* memory ran out while it was built */
    bool has_length;
    bool chunked;
    bool in_chunk;       /* the CRLF that ends a chunk is still to be queued */
    uint64_t chunk_left; /* of the chunk whose size has been queued */
    bool ended;          /* the last chunk has been queued */
    enum close_probe probe;
    char framing_storage[sizeof "\r\nffffffffffffffff\r\n"];
};

/* Queues a reply's head for a client of this HTTP version. Returns whether the connection can be
 * kept alive afterwards, which is never so without `keep_alive`. */
bool http1_output_begin(struct http1_output *output, struct reply_head head, int version,
                        bool keep_alive);

enum http1_output_step {
    OUTPUT_PROGRESS,
    OUTPUT_STARVED, /* nothing to send until the exchange has more */
    OUTPUT_BLOCKED, /* by the client */
    OUTPUT_DONE,
    OUTPUT_CUT, /* all that there is has been sent, and the body is not whole */
    OUTPUT_FAILED,
};

/* A client that has closed looks like one that has only stopped sending, until a byte sent to it
 * causes a reset. So an output with nothing to send probes with a byte that any continuation can
 * begin with: the first of a status line, or a leading zero of a chunk's size. False if the
 * connection has failed. */
bool http1_output_probe(struct http1_output *output, struct transport *transport);

static inline bool http1_output_can_probe(const struct http1_output *output)
{
    return output->probe == PROBE_NONE &&
           (!output->begun || (output->chunked && output->chunk_left == 0));
}

/* Makes one write. `splicer` may be NULL. */
enum http1_output_step http1_output_send(struct http1_output *output, struct exchange *exchange,
                                         struct transport *transport, struct splicer *splicer);
