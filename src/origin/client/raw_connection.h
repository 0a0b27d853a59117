/* A connection to an origin as plain bytes both ways, for a request that may change protocols or
 * whose response libcurl cannot read. libcurl makes the connection and does any TLS. It belongs to
 * one loop. */
#pragma once

#include "base/buffer.h"
#include "base/io.h"
#include "base/loop.h"

struct raw_connection;
struct multi_member;

/* Takes over the handle of a member that has just connected. NULL if that fails. */
struct raw_connection *raw_connection_adopt(struct loop *loop, struct multi_member *member,
                                            struct task *wake);
void raw_connection_close(struct raw_connection *connection);

/* `wake`, which may be NULL, is posted when a call that gave IO_BLOCKED is worth making again. */
void raw_connection_watch(struct raw_connection *connection, struct task *wake);

/* Appends to `buffer`, as far as its capacity goes. */
enum io raw_connection_read(struct raw_connection *connection, struct buffer *buffer);

/* Gives a line with its LF, valid until the next call; or more than `limit` bytes of one. */
enum io raw_connection_read_line(struct raw_connection *connection, size_t limit,
                                 struct span *line);

/* Advances `*bytes` past what it writes. After IO_BLOCKED, TLS needs the same bytes at the same
 * address. */
enum io raw_connection_write(struct raw_connection *connection, struct span *bytes);

/* Tells the origin that no more will come. */
void raw_connection_shutdown(struct raw_connection *connection);
