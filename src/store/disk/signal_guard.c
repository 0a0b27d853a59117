#include "store/disk/signal_guard.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "base/assert.h"
#include "base/macros.h"

/* In seconds of the thread's processor time, so a slow disk or a busy machine does not count. */
#define SPIN_LIMIT 4

/* More than a thread's stack, or any one block that a library aborts for lack of. */
#define MEMORY_PROBE (16 * MIB)

static const int fatal_signals[] = {SIGBUS, SIGSEGV, SIGFPE, SIGABRT};

static struct sigaction previous[COUNT_OF(fatal_signals)];
static unsigned installations;
static atomic_int crash_count_fd = -1;

static _Thread_local sigjmp_buf *escape_point;
static _Thread_local volatile sig_atomic_t ticks; /* since signal_guard_run began */

static void restore_handlers(void)
{
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++)
        sigaction(fatal_signals[i], &previous[i], NULL);
}

bool signal_guard_memory_is_short(void)
{
    void *probe =
        mmap(NULL, MEMORY_PROBE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (probe != MAP_FAILED)
        munmap(probe, MEMORY_PROBE);
    return probe == MAP_FAILED;
}

static bool file_could_be_the_cause(int signal_number)
{
    /* A failed assertion is a bug in Larder, and only one in the disk tier implicates the file. */
    const char *source = assert_failed_file();
    if (source)
        return strstr(source, "src/store/disk/") != NULL;
    /* libevent aborts when it cannot get a descriptor. */
    bool lacks_descriptors = signal_number == SIGABRT && (errno == EMFILE || errno == ENFILE);
    return !lacks_descriptors && !signal_guard_memory_is_short();
}

static void on_fatal_signal(int signal_number, siginfo_t *info, void *context UNUSED)
{
    /* An abort comes from malloc or an assertion, in a state that the process cannot go on from. */
    if (escape_point && signal_number != SIGABRT)
        siglongjmp(*escape_point, 1);
    if (file_could_be_the_cause(signal_number)) {
        ssize_t written UNUSED = write(crash_count_fd, "!", 1);
    }
    restore_handlers();
    /* A real fault recurs on return, with its address intact for the core file. */
    if (info->si_code <= 0)
        (void)raise(signal_number);
}

void signal_guard_install(int crashes_fd)
{
    crash_count_fd = crashes_fd;
    if (installations++ > 0)
        return;
    /* With SA_NODEFER the jump need not restore the mask, which saves a system call on each run. */
    struct sigaction action = {.sa_sigaction = on_fatal_signal,
                               .sa_flags = SA_SIGINFO | SA_NODEFER};
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++)
        sigaction(fatal_signals[i], &action, &previous[i]);
}

void signal_guard_remove(void)
{
    ASSERT(installations > 0);
    crash_count_fd = -1;
    if (--installations == 0)
        restore_handlers();
}

static void on_tick(int signal_number UNUSED)
{
    if (escape_point && ++ticks >= SPIN_LIMIT)
        siglongjmp(*escape_point, 1);
}

/* The timer is never deleted, since only a few long-lived threads come here. */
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
    ASSERT(!escape_point);
    sigjmp_buf here;
    if (sigsetjmp(here, 0) != 0) {
        escape_point = NULL;
        return false;
    }
    start_ticking();
    ticks = 0;
    escape_point = &here;
    run(context);
    escape_point = NULL;
    return true;
}

void signal_guard_escape(void)
{
    ASSERT(escape_point);
    siglongjmp(*escape_point, 1);
}
