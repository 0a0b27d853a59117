#include "cluster/purges/scribe.h"

#include <errno.h>

#include "base/log.h"
#include "store/purges/stamp.h"

#define FILE_NAME "cluster-purges"
#define SMALLEST_WORTH_COMPACTING (256 * KIB)

static void compose(struct scribe *scribe, bool whole)
{
    const struct chronicle *chronicle = scribe->chronicle;
    scribe->whole = whole;
    if (whole)
        purge_log_append_header(&scribe->text, FILE_NAME);
    for (size_t i = 0; i < chronicle->count; i++) {
        struct purge_mark last = scribe->saving[i] = chronicle->logs[i].last;
        struct purge_mark since = whole ? (struct purge_mark){0} : scribe->saved[i];
        if (!mark_covers(since, last))
            chronicle_write(chronicle, i, since, last.number, SIZE_MAX, &scribe->text);
    }
}

static int write_text(struct scribe *scribe)
{
    if (scribe->text.failed)
        return ENOMEM;
    return (scribe->whole ? state_save : state_append)(scribe->proxy->state, FILE_NAME,
                                                       buffer_span(&scribe->text));
}

static void take_outcome(struct scribe *scribe, int error)
{
    if (error != 0 && scribe->error == 0)
        log_line("cannot write %s/" FILE_NAME ": %s", state_folder(scribe->proxy->state),
                 strerror(error));
    scribe->error = error;
    scribe->file_size = scribe->text.length + (scribe->whole ? 0 : scribe->file_size);
    if (scribe->whole)
        scribe->compact_size = scribe->file_size;
    memcpy(scribe->saved, scribe->saving, sizeof scribe->saved);
    buffer_free(&scribe->text);
}

static enum purge_log_health read_file(struct chronicle *chronicle, const char *folder)
{
    struct buffer contents = {0};
    int error = state_load(folder, FILE_NAME, &contents);
    struct span text = buffer_span(&contents);
    enum purge_log_health health = error == ENOENT ? PURGE_LOG_SOUND : PURGE_LOG_DAMAGED;
    if (error == 0)
        health = purge_log_take_header(&text, FILE_NAME);
    if (health == PURGE_LOG_SOUND && !chronicle_take(chronicle, text))
        health = PURGE_LOG_DAMAGED;
    buffer_free(&contents);
    return health;
}

enum purge_log_health scribe_load(struct scribe *scribe, struct chronicle *chronicle,
                                  struct proxy *proxy, struct buffer *errors)
{
    scribe->chronicle = chronicle;
    scribe->proxy = proxy;
    const char *folder = state_folder(proxy->state);
    enum purge_log_health health = read_file(chronicle, folder);
    if (health == PURGE_LOG_NEWER) {
        buffer_printf(errors,
                      "%s/" FILE_NAME " is in the format of a newer Larder: run that one, or "
                      "restore an earlier copy of the folder\n",
                      folder);
        return health;
    }
    for (size_t i = 0; health == PURGE_LOG_DAMAGED && i < chronicle->count; i++) {
        buffer_free(&chronicle->logs[i].lines);
        chronicle->logs[i] = (struct history){.node = chronicle->logs[i].node};
    }
    struct purge_mark *own = &chronicle->logs[chronicle->self].last;
    if (own->epoch == 0)
        own->epoch = (uint64_t)stamp_now();
    /* Afresh, since it may end in half a line. */
    compose(scribe, true);
    take_outcome(scribe, write_text(scribe));
    return health;
}

/* On the scribe's thread. */
static void write_file(struct task *task)
{
    struct scribe *scribe = CONTAINER_OF(task, struct scribe, write);
    scribe->outcome = scribe->receipt.error != 0 ? scribe->receipt.error : write_text(scribe);
    task_post(&scribe->conclude);
}

static void conclude(struct task *task)
{
    struct scribe *scribe = CONTAINER_OF(task, struct scribe, conclude);
    receipt_withdraw(&scribe->receipt);
    take_outcome(scribe, scribe->outcome);
    scribe->busy = false;
    scribe->done(scribe);
}

bool scribe_start(struct scribe *scribe, struct loop *loop, void (*done)(struct scribe *scribe))
{
    scribe->done = done;
    scribe->thread = loop_create();
    task_init(&scribe->conclude, loop, conclude);
    task_init(&scribe->write, scribe->thread, write_file);
    return scribe->thread && loop_start(scribe->thread, "scribe");
}

void scribe_stop(struct scribe *scribe)
{
    if (!scribe->thread)
        return;
    loop_stop(scribe->thread);
    receipt_withdraw(&scribe->receipt);
    task_cancel(&scribe->write);
    task_cancel(&scribe->conclude);
    loop_destroy(scribe->thread);
    buffer_free(&scribe->text);
}

static bool has_news(const struct scribe *scribe)
{
    for (size_t i = 0; i < scribe->chronicle->count; i++) {
        if (!mark_covers(scribe->saved[i], scribe->chronicle->logs[i].last))
            return true;
    }
    return false;
}

void scribe_save(struct scribe *scribe)
{
    if (scribe->busy || !has_news(scribe))
        return;
    scribe->busy = true;
    compose(scribe, scribe->error != 0 || scribe->file_size > MAX(2 * scribe->compact_size,
                                                                  SMALLEST_WORTH_COMPACTING));
    store_await_purges(scribe->proxy->store, &scribe->receipt, &scribe->write);
}
