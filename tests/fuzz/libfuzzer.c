/* libFuzzer's way in. LARDER_FUZZ_TARGET names the target. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>

#include "fuzz.h"

#define HANG_SECONDS 10

int LLVMFuzzerInitialize(int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct target *target = targets;

/* Ticks of the processor's time since the input began, or -1 between inputs. */
static volatile sig_atomic_t ticks = -1;

/* libFuzzer's own timeout goes by the wall clock, so it blames an input for a pause. */
static void on_tick(int number UNUSED)
{
    if (ticks >= 0 && ++ticks > HANG_SECONDS)
        abort();
}

int LLVMFuzzerInitialize(int *count UNUSED, char ***arguments UNUSED)
{
    const char *name = getenv("LARDER_FUZZ_TARGET");
    while (target->name && (!name || strcmp(name, target->name) != 0))
        target++;
    if (!target->name) {
        fputs("Set LARDER_FUZZ_TARGET to the name of a folder in tests/fuzz/corpus.\n", stderr);
        exit(2);
    }
    sigaction(SIGPROF, &(struct sigaction){.sa_handler = on_tick, .sa_flags = SA_RESTART}, NULL);
    return setitimer(ITIMER_PROF, &(struct itimerval){{1, 0}, {1, 0}}, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ticks = 0;
    target_run(target, (struct span){(const char *)data, size});
    ticks = -1;
    return 0;
}
