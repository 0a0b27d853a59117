#include "store/ram/object_content.h"

#define XXH_STATIC_LINKING_ONLY /* for a state on the stack */
#include <xxhash.h>

static void read_through(struct body *body, void (*take)(void *context, struct span bytes),
                         void *context)
{
    struct body_reader reader;
    body_attach(body, &reader, NULL);
    for (enum body_state state = BODY_OPEN; state == BODY_OPEN;) {
        struct view view;
        state = body_peek(&reader, UINT64_MAX, &view);
        for (size_t i = 0; i < view.count; i++)
            take(context, (struct span){view.pieces[i].iov_base, view.pieces[i].iov_len});
        body_seek(&reader, reader.offset + view.length);
    }
    body_detach(&reader);
}

static void take_into_buffer(void *out, struct span bytes)
{
    buffer_append(out, bytes);
}

void object_content_append(struct buffer *out, const struct object *object)
{
    buffer_reserve(out, object_progress(object).arrived);
    if (object->body)
        read_through(object->body, take_into_buffer, out);
    else
        buffer_append(out, object_inline_body(object));
}

static void take_into_digest(void *state, struct span bytes)
{
    XXH3_64bits_update(state, bytes.data, bytes.length);
}

uint64_t object_content_digest(const struct object *object)
{
    if (!object->body)
        return XXH3_64bits(object_inline_body(object).data, object->inline_length);
    _Atomic uint64_t *digest = body_digest(object->body);
    if (*digest == 0) {
        XXH3_state_t state;
        XXH3_INITSTATE(&state);
        XXH3_64bits_reset(&state);
        read_through(object->body, take_into_digest, &state);
        *digest = XXH3_64bits_digest(&state);
    }
    return *digest;
}
