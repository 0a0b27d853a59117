/* Of the requests that wait for a fetch, one in 200 is never woken. */
#include "fault.h"
#include "proxy/fetch/fetch.h"

REPLACE(fetch_attach_reader);

static void do_nothing(struct task *task)
{
    (void)task;
}

void faulty_fetch_attach_reader(struct fetch *fetch, struct body_reader *reader, struct task *wake)
{
    static _Thread_local struct task ignored;
    static _Thread_local unsigned waits;
    if (!ignored.loop)
        task_init(&ignored, wake->loop, do_nothing);
    real_fetch_attach_reader(fetch, reader, ++waits % 200 == 0 ? &ignored : wake);
}
