#include "store/disk/guard.h"

#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/macros.h"

static const int faults[] = {SIGBUS, SIGSEGV, SIGFPE, SIGABRT};

static struct sigaction previous[COUNT_OF(faults)];
static unsigned installations;
static atomic_int tally = -1;

static _Thread_local sigjmp_buf *way_out;

static void restore_handlers(void)
{
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigaction(faults[i], &previous[i], NULL);
}

static void on_fault(int number, siginfo_t *info, void *context UNUSED)
{
    /* An abort comes from malloc or the like, in a state that nothing can go on from. */
    if (way_out && number != SIGABRT)
        siglongjmp(*way_out, 1);
    ssize_t written UNUSED = write(tally, "!", 1);
    restore_handlers();
    /* A real fault recurs on return, with its address intact for the core file. */
    if (info->si_code <= 0)
        (void)raise(number);
}

void guard_install(int tally_fd)
{
    tally = tally_fd;
    if (installations++ > 0)
        return;
    /* With SA_NODEFER the jump need not restore the mask, which saves a system call on each run. */
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigaction(faults[i], &action, &previous[i]);
}

void guard_remove(void)
{
    tally = -1;
    if (--installations == 0)
        restore_handlers();
}

bool guard_run(void (*run)(void *context), void *context)
{
    sigjmp_buf here;
    if (sigsetjmp(here, 0) != 0) {
        way_out = NULL;
        return false;
    }
    way_out = &here;
    run(context);
    way_out = NULL;
    return true;
}

void guard_escape(void)
{
    if (!way_out)
        abort();
    siglongjmp(*way_out, 1);
}
