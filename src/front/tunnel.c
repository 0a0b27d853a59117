#include "front/tunnel.h"

#define TUNNEL_READ (32 * KIB)

void tunnel_init(struct tunnel *tunnel, struct transport *client, struct raw_connection *origin,
                 struct span early)
{
    *tunnel = (struct tunnel){.client = client, .origin = origin, .up.unsent = early};
}

void tunnel_free(struct tunnel *tunnel)
{
    buffer_free(&tunnel->up.bytes);
    buffer_free(&tunnel->down.bytes);
}

static enum io read_source(struct tunnel *tunnel, struct tunnel_direction *direction)
{
    if (direction->unsent.length > 0 || direction->source_ended)
        return IO_DONE;
    buffer_clear(&direction->bytes);
    if (!buffer_reserve(&direction->bytes, TUNNEL_READ))
        return IO_FAILED;
    enum io io = direction == &tunnel->up ? transport_read(tunnel->client, &direction->bytes)
                                          : raw_connection_read(tunnel->origin, &direction->bytes);
    if (io != IO_DONE)
        buffer_free(&direction->bytes);
    direction->unsent = buffer_span(&direction->bytes);
    direction->source_ended = io == IO_CLOSED;
    return io == IO_CLOSED ? IO_DONE : io;
}

static enum io pump_up(struct tunnel *tunnel)
{
    struct tunnel_direction *direction = &tunnel->up;
    enum io io = direction->ended ? IO_BLOCKED : read_source(tunnel, direction);
    if (io != IO_DONE)
        return io;
    if (direction->source_ended) {
        raw_connection_shutdown(tunnel->origin);
        direction->ended = true;
    } else if ((io = raw_connection_write(tunnel->origin, &direction->unsent)) == IO_FAILED) {
        /* Only this direction ends, so that what the origin has sent still reaches the client. */
        direction->ended = tunnel->origin_failed = true;
        return IO_DONE;
    }
    return io;
}

static enum io pump_down(struct tunnel *tunnel)
{
    struct tunnel_direction *direction = &tunnel->down;
    if (transport_has_backlog(tunnel->client))
        return transport_flush(tunnel->client);
    enum io io = direction->ended ? IO_BLOCKED : read_source(tunnel, direction);
    if (io != IO_DONE)
        return io;
    if (direction->source_ended) {
        io = transport_shutdown(tunnel->client);
        direction->ended = io == IO_DONE;
        return io;
    }
    size_t length = direction->unsent.length;
    io = transport_write(tunnel->client, &(struct iovec){(void *)direction->unsent.data, length}, 1,
                         &length);
    if (io == IO_DONE) {
        direction->unsent = span_after(direction->unsent, length);
        tunnel->sent += length;
    }
    return io;
}

enum io tunnel_pump(struct tunnel *tunnel)
{
    enum io up = pump_up(tunnel);
    enum io down = pump_down(tunnel);
    if (up == IO_FAILED || down == IO_FAILED)
        return IO_FAILED;
    if (tunnel->up.ended && tunnel->down.ended) {
        tunnel->whole = !tunnel->origin_failed;
        return IO_CLOSED;
    }
    if (up == IO_DONE || down == IO_DONE)
        return IO_DONE;
    return transport_is_broken(tunnel->client) ? IO_FAILED : IO_BLOCKED;
}
