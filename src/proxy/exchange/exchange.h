/* One request's life, whatever protocol the client speaks: routing, looking up, waiting, replying.
 *
 * The front end pulls. It calls exchange_advance whenever its task is posted, and takes the reply
 * at its own pace. A RAM hit is ready when exchange_start returns, with nothing allocated.
 * Everything here runs on the exchange's worker. */
#pragma once

#include "base/loop.h"
#include "http/request.h"
#include "store/ram/body.h"

struct exchange;
struct proxy_worker;
struct raw_connection;

/* The caller provides this much memory, aligned as by malloc, so that it can reuse it. */
extern const size_t exchange_size;

/* After this the caller fills in the request as far as it can, and starts or fails the exchange.
 * `wake` is posted whenever the exchange may be able to go on. */
struct exchange *exchange_init(void *memory, struct proxy_worker *worker, struct task *wake);
struct request *exchange_request(struct exchange *exchange);
void exchange_start(struct exchange *exchange);

/* Answers with an error instead, or breaks off a reply that is ready. Cuts the upload. */
void exchange_fail(struct exchange *exchange, const struct local_response *error);

/* Returns exchange_has_head. Until that is true, appends any 1xx heads to `interim`, or with NULL
 * drops them. */
bool exchange_advance(struct exchange *exchange, struct buffer *interim);

/* Logs the request and releases all that it holds. `complete`: the whole reply was sent. */
void exchange_end(struct exchange *exchange, bool complete);

/* An estimate, on the high side, of the bytes that the exchange makes the process hold beyond
 * exchange_size and outside `ram`. It includes what may arrive before the exchange is next woken:
 * a stream's whole window, if the client is `blocking` it. */
size_t exchange_memory(const struct exchange *exchange, bool blocking);

/* The request's body. Each is harmless once nobody wants it any more. */

/* Whether the client of a started exchange waits to be told to send its body. The front end tells
 * it at once, since the origin might never do so. */
bool exchange_owes_continue(const struct exchange *exchange);
#define CONTINUE_HEAD SPAN("HTTP/1.1 100 Continue\r\n\r\n")

bool exchange_upload_is_backed_up(struct exchange *exchange);
void exchange_upload(struct exchange *exchange, struct span bytes);
void exchange_end_upload(struct exchange *exchange, enum body_state state);

/* The reply. */

struct reply_head {
    struct span text; /* the status line and most headers, in HTTP/1.1 form */
    /* The header lines that follow, to which the front end adds its framing. If memory ran out
     * while any of the head was built, this buffer has failed. */
    struct buffer *extra;
    int64_t length; /* of the body, or LENGTH_UNKNOWN; if it is known, `extra` declares it */
    bool has_body;
};

bool exchange_has_head(const struct exchange *exchange);

/* Once, when it has. */
struct reply_head exchange_take_head(struct exchange *exchange);

/* The next bytes of the body. Returns BODY_OPEN unless the reply ends with them. */
enum body_state exchange_peek(struct exchange *exchange, struct view *view);
void exchange_consume(struct exchange *exchange, size_t count);

/* Whether the reply is an error of Larder's own. */
bool exchange_is_error(const struct exchange *exchange);

/* Whether the reply cannot be completed. */
bool exchange_is_broken(const struct exchange *exchange);

/* Whether the reply is of a kind that goes on until its client leaves, as an event stream does. */
bool exchange_is_endless(const struct exchange *exchange);

/* Tunnels. */

/* With a reply of 101, the origin's end of the tunnel, which the exchange owns. Otherwise NULL. */
struct raw_connection *exchange_tunnel(const struct exchange *exchange);

/* Once the 101 has been sent. Returns the site's tunnel_timeout. From now on the exchange can only
 * be asked for its memory, and ended with the function below. */
int64_t exchange_begin_tunnel(struct exchange *exchange);
void exchange_end_tunnel(struct exchange *exchange, uint64_t bytes_sent, bool complete);
