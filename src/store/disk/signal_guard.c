#include "store/disk/signal_guard.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "base/macros.h"

/* Seconds of a thread's own processor time, so that a slow disk or a busy machine does not count.
 */
#define SPIN_LIMIT 4

/* More than a thread's stack, or any one block that a library aborts for lack of. */
#define MEMORY_PROBE (16 * MIB)

static const int faults[] = {SIGBUS, SIGSEGV, SIGFPE, SIGABRT};

static struct sigaction previous[COUNT_OF(faults)];
static unsigned installations;
static atomic_int tally = -1;

static _Thread_local sigjmp_buf *way_out;
static _Thread_local volatile sig_atomic_t ticks; /* since signal_guard_run began */

static void restore_handlers(void)
{
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigaction(faults[i], &previous[i], NULL);
}

bool signal_guard_memory_is_short(void)
{
    void *probe =
        mmap(NULL, MEMORY_PROBE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (probe != MAP_FAILED)
        munmap(probe, MEMORY_PROBE);
    return probe == MAP_FAILED;
}

static void on_fault(int number, siginfo_t *info, void *context UNUSED)
{
    /* An abort comes from malloc or the like, in a state that nothing can go on from. */
    if (way_out && number != SIGABRT)
        siglongjmp(*way_out, 1);
    /* libevent aborts when it cannot get a descriptor. */
    bool lacks_descriptors = number == SIGABRT && (errno == EMFILE || errno == ENFILE);
    if (!lacks_descriptors && !signal_guard_memory_is_short()) {
        ssize_t written UNUSED = write(tally, "!", 1);
    }
    restore_handlers();
    /* A real fault recurs on return, with its address intact for the core file. */
    if (info->si_code <= 0)
        (void)raise(number);
}

void signal_guard_install(int tally_fd)
{
    tally = tally_fd;
    if (installations++ > 0)
        return;
    /* With SA_NODEFER the jump need not restore the mask, which saves a system call on each run. */
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigaction(faults[i], &action, &previous[i]);
}

void signal_guard_remove(void)
{
    tally = -1;
    if (--installations == 0)
        restore_handlers();
}

static void on_tick(int number UNUSED)
{
    if (way_out && ++ticks >= SPIN_LIMIT)
        siglongjmp(*way_out, 1);
}

/* The timer lasts as long as the process, which has only a few threads that come here. */
static void start_ticking(void)
{
    static _Thread_local bool ticking;
    if (ticking)
        return;
    ticking = true;
    sigaction(SIGVTALRM,
              &(struct sigaction){.sa_handler = on_tick, .sa_flags = SA_NODEFER | SA_RESTART},
              NULL);
    sigset_t tick;
    sigemptyset(&tick);
    sigaddset(&tick, SIGVTALRM);
    pthread_sigmask(SIG_UNBLOCK, &tick, NULL);
    struct sigevent event = {
        .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGVTALRM, ._sigev_un._tid = gettid()};
    timer_t timer;
    if (timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &timer) == 0)
        timer_settime(timer, 0, &(struct itimerspec){.it_interval = {1, 0}, .it_value = {1, 0}},
                      NULL);
}

bool signal_guard_run(void (*run)(void *context), void *context)
{
    sigjmp_buf here;
    if (sigsetjmp(here, 0) != 0) {
        way_out = NULL;
        return false;
    }
    start_ticking();
    ticks = 0;
    way_out = &here;
    run(context);
    way_out = NULL;
    return true;
}

void signal_guard_escape(void)
{
    if (!way_out)
        abort();
    siglongjmp(*way_out, 1);
}
