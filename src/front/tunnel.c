#include "front/tunnel.h"

#define TUNNEL_READ (32 * KIB)

void tunnel_init(struct tunnel *tunnel, struct transport *client, struct channel *origin,
                 struct span early)
{
    *tunnel = (struct tunnel){.client = client, .origin = origin, .up.unsent = early};
}

void tunnel_free(struct tunnel *tunnel)
{
    buffer_free(&tunnel->up.bytes);
    buffer_free(&tunnel->down.bytes);
}

static enum io refill(struct tunnel *tunnel, struct flow *flow)
{
    if (flow->unsent.length > 0 || flow->source_ended)
        return IO_DONE;
    buffer_clear(&flow->bytes);
    if (!buffer_reserve(&flow->bytes, TUNNEL_READ))
        return IO_FAILED;
    enum io io = flow == &tunnel->up ? transport_read(tunnel->client, &flow->bytes)
                                     : channel_read(tunnel->origin, &flow->bytes);
    if (io != IO_DONE)
        buffer_free(&flow->bytes);
    flow->unsent = buffer_span(&flow->bytes);
    flow->source_ended = io == IO_CLOSED;
    return io == IO_CLOSED ? IO_DONE : io;
}

static enum io pump_up(struct tunnel *tunnel)
{
    struct flow *flow = &tunnel->up;
    enum io io = flow->ended ? IO_BLOCKED : refill(tunnel, flow);
    if (io != IO_DONE)
        return io;
    if (flow->source_ended) {
        channel_shutdown(tunnel->origin);
        flow->ended = true;
    } else if ((io = channel_write(tunnel->origin, &flow->unsent)) == IO_FAILED) {
        /* What the origin said before it left is still worth passing on. */
        flow->ended = tunnel->origin_failed = true;
        return IO_DONE;
    }
    return io;
}

static enum io pump_down(struct tunnel *tunnel)
{
    struct flow *flow = &tunnel->down;
    if (transport_has_backlog(tunnel->client))
        return transport_flush(tunnel->client);
    enum io io = flow->ended ? IO_BLOCKED : refill(tunnel, flow);
    if (io != IO_DONE)
        return io;
    if (flow->source_ended) {
        io = transport_shutdown(tunnel->client);
        flow->ended = io == IO_DONE;
        return io;
    }
    size_t length = flow->unsent.length;
    io = transport_write(tunnel->client, &(struct iovec){(void *)flow->unsent.data, length}, 1,
                         &length);
    if (io == IO_DONE) {
        flow->unsent = span_after(flow->unsent, length);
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
