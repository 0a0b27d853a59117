/* All the bytes of an object whose body is whole and in memory. */
#pragma once

#include "store/ram/object.h"

static inline bool object_content_is_in_memory(const struct object *object)
{
    struct body_progress progress = object_progress(object);
    return progress.state == BODY_WHOLE && progress.kept;
}

void object_content_append(struct buffer *out, const struct object *object);

/* The same for the same bytes, in any process. A large body is read for it only once. */
uint64_t object_content_digest(const struct object *object);
