#include "fuzz.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/prng.h"
#include "sandbox.h"

const struct target targets[] = {
#define X(name) {#name, fuzz_##name},
    FUZZ_TARGETS(X)
#undef X
        {NULL, NULL},
};

struct held {
    struct held *next;
    struct buffer buffer;
};

static struct held *held;
static uint64_t seed;

void target_run(const struct target *target, struct span input)
{
    seed = hash_public(0, input);
    sandbox_enter();
    target->run(exact_copy(input));
    sandbox_leave();
    while (held) {
        struct held *next = held->next;
        buffer_free(&held->buffer);
        free(held);
        held = next;
    }
}

/* On standard output, since libFuzzer is told to discard the log lines on standard error. */
void promise_broken(const char *file, int line, const char *condition)
{
    printf("%s:%d: broken promise: %s\n", file, line, condition);
    fflush(stdout);
    abort();
}

struct buffer *new_buffer(void)
{
    struct held *item = malloc(sizeof *item);
    require(item);
    *item = (struct held){.next = held};
    held = item;
    return &item->buffer;
}

struct span exact_copy(struct span bytes)
{
    /* An empty copy lies at the end of a byte, as malloc(0) may give a byte that can be read. */
    size_t size = MAX(bytes.length, 1);
    struct buffer *copy = new_buffer();
    *copy = (struct buffer){.data = malloc(size), .capacity = size, .on_heap = true};
    require(copy->data);
    buffer_append(copy, bytes);
    return (struct span){copy->data + size - bytes.length, bytes.length};
}

struct span take_section(struct span *input)
{
    return exact_copy(span_cut(input, '\f'));
}

size_t chance(size_t bound)
{
    return prng_below(&seed, bound);
}

bool is_one_line(struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = text.data[i];
        if ((byte < ' ' && byte != '\t') || byte == 0x7F)
            return false;
    }
    return true;
}
