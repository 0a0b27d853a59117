/* Fuzz targets, and what they share. Each takes any bytes, and aborts if a parser breaks a promise.
 * tools/fuzz runs them under libFuzzer, and `make check` on the files in corpus/. */
#pragma once

#include "base/buffer.h"

/* Each has a file NAME.c that opens with the form of its input, and a folder corpus/NAME. */
#define FUZZ_TARGETS(X) \
    X(request)          \
    X(response)         \
    X(caching)          \
    X(ranges)           \
    X(proxy_header)     \
    X(config)           \
    X(scenario)         \
    X(logs)             \
    X(disk)             \
    X(peers)

#define X(name) void fuzz_##name(struct span input);
FUZZ_TARGETS(X)
#undef X

struct target {
    const char *name;
    void (*run)(struct span input);
};

/* Ends with a NULL name. */
extern const struct target targets[];

/* Runs it within the sandbox, and frees what it took from the functions below. */
void target_run(const struct target *target, struct span input);

_Noreturn void promise_broken(const char *file, int line, const char *condition);

#define require(condition) ((condition) ? (void)0 : promise_broken(__FILE__, __LINE__, #condition))

/* An empty buffer that lasts for the run. */
struct buffer *new_buffer(void);

/* A copy that lasts for the run, with no room to spare, so that ASan sees a read past either end.
 */
struct span exact_copy(struct span bytes);

/* An exact copy of what precedes the next form feed. It is empty after the last. */
struct span take_section(struct span *input);

/* A number below `bound`. The same input gets the same numbers. */
size_t chance(size_t bound);

static inline bool span_within(struct span part, struct span whole)
{
    return part.length == 0 || (part.data >= whole.data && part.length <= whole.length &&
                                (size_t)(part.data - whole.data) <= whole.length - part.length);
}

static inline bool span_starts(struct span text, struct span prefix)
{
    return span_skip(&text, prefix);
}

static inline bool span_has(struct span text, struct span part)
{
    return text.length > 0 && memmem(text.data, text.length, part.data, part.length);
}

/* Whether it has no control character but tab. */
bool is_one_line(struct span text);
