/* A connection to an origin as plain bytes both ways, for a request that may change protocols or
 * whose response libcurl cannot read. libcurl makes the connection and does any TLS. It belongs to
 * one loop. */
#pragma once

#include "base/buffer.h"
#include "base/io.h"
#include "base/loop.h"

struct channel;
struct lane_member;

/* Takes over the handle of a member that has just connected. NULL if that fails. */
struct channel *channel_adopt(struct loop *loop, struct lane_member *member, struct task *wake);
void channel_close(struct channel *channel);

/* `wake`, which may be NULL, is posted when a call that gave IO_BLOCKED is worth making again. */
void channel_watch(struct channel *channel, struct task *wake);

/* Appends to `buffer`, as far as its capacity goes. */
enum io channel_read(struct channel *channel, struct buffer *buffer);

/* Gives a line with its LF, valid until the next call; or more than `limit` bytes of one. */
enum io channel_read_line(struct channel *channel, size_t limit, struct span *line);

/* Takes what it writes off `*bytes`. After IO_BLOCKED, TLS needs the same bytes in the same place.
 */
enum io channel_write(struct channel *channel, struct span *bytes);

/* Tells the origin that no more will come. */
void channel_shutdown(struct channel *channel);
