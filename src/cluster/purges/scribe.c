#include "cluster/purges/scribe.h"

#include <errno.h>

#include "base/log.h"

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

/* Once the store has saved the purges. Each of the two files notes how far the other has come. */
static int write_text(struct scribe *scribe, struct purge_log_position position)
{
    chronicle_write_store_position(scribe->chronicle, position, &scribe->text);
    if (scribe->text.failed)
        return ENOMEM;
    int error = (scribe->whole ? state_save : state_append)(scribe->proxy->state, FILE_NAME,
                                                            buffer_span(&scribe->text));
    if (error == 0)
        store_note_cluster_log(scribe->proxy->store, position.latest);
    return error;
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

static enum purge_log_health take_text(struct chronicle *chronicle, struct span text)
{
    enum purge_log_health health = purge_log_take_header(&text, FILE_NAME);
    return health == PURGE_LOG_SOUND && !chronicle_take(chronicle, text) ? PURGE_LOG_DAMAGED
                                                                         : health;
}

static void forget_log(struct history *log)
{
    buffer_free(&log->lines);
    *log = (struct history){.node = log->node};
}

/* Returns why purges may have been missed, or NULL. */
static const char *check_contents(struct chronicle *chronicle, struct store *store, bool is_damaged)
{
    struct purge_log_position position = chronicle->store_position;
    if (is_damaged) {
        for (size_t i = 0; i < chronicle->count; i++)
            forget_log(&chronicle->logs[i]);
        return "the file " FILE_NAME " is damaged";
    }
    if (position.latest < store_cluster_log(store)) {
        forget_log(&chronicle->logs[chronicle->self]);
        return "the file " FILE_NAME " is missing, cut short, an old copy or another node's";
    }
    if (store_disk(store) && position.identity != 0 &&
        !position_covers(store_purge_position(store), position))
        return "the file " PURGE_LOG_NAME " lacks some that " FILE_NAME " has";
    return NULL;
}

bool scribe_load(struct scribe *scribe, struct chronicle *chronicle, struct proxy *proxy,
                 const char **loss, struct buffer *errors)
{
    scribe->chronicle = chronicle;
    scribe->proxy = proxy;
    const char *folder = state_folder(proxy->state);
    struct buffer text = {0};
    int error = state_load(folder, FILE_NAME, &text);
    enum purge_log_health health =
        error == 0 ? take_text(chronicle, buffer_span(&text)) : PURGE_LOG_SOUND;
    buffer_free(&text);
    if (!purge_log_is_usable(folder, FILE_NAME, chronicle->ran_out_of_memory ? ENOMEM : error,
                             health, errors))
        return false;
    *loss = check_contents(chronicle, proxy->store, health == PURGE_LOG_DAMAGED);
    return true;
}

/* A sound file keeps the position that it had. Should this start be an upgrade that fails, the old
 * process goes on with this file, but puts its own file of purges back. */
void scribe_rewrite(struct scribe *scribe, bool after_loss)
{
    struct store *store = scribe->proxy->store;
    int error = store_sync_purges(store);
    struct purge_log_position position =
        after_loss ? store_purge_position(store) : scribe->chronicle->store_position;
    compose(scribe, true);
    take_outcome(scribe, error != 0 ? error : write_text(scribe, position));
}

/* On the scribe's thread. */
static void write_file(struct task *task)
{
    struct scribe *scribe = CONTAINER_OF(task, struct scribe, write);
    scribe->outcome = scribe->receipt.error != 0
                          ? scribe->receipt.error
                          : write_text(scribe, store_purge_position(scribe->proxy->store));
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
