#include "cluster/purges/log_writer.h"

#include <errno.h>

#include "base/log.h"

#define FILE_NAME "cluster-purges"
#define SMALLEST_WORTH_COMPACTING (256 * KIB)

static void compose(struct purge_log_writer *writer, bool whole)
{
    const struct purge_logs *purge_logs = writer->purge_logs;
    writer->whole = whole;
    if (whole)
        purge_file_append_header(&writer->text, FILE_NAME);
    for (size_t i = 0; i < purge_logs->count; i++) {
        struct log_position last = writer->saving[i] = purge_logs->logs[i].last;
        struct log_position since = whole ? (struct log_position){0} : writer->saved[i];
        if (!log_position_covers(since, last))
            purge_logs_write(purge_logs, i, since, last.number, SIZE_MAX, &writer->text);
    }
}

/* Once the store has saved the purges. Each of the two files notes how far the other has come. */
static int write_text(struct purge_log_writer *writer, struct purge_file_position position)
{
    purge_logs_write_store_position(writer->purge_logs, position, &writer->text);
    if (writer->text.failed)
        return ENOMEM;
    int error = (writer->whole ? state_dir_save : state_dir_append)(
        writer->proxy->state_dir, FILE_NAME, buffer_span(&writer->text));
    if (error == 0)
        store_note_cluster_log(writer->proxy->store, position.latest);
    return error;
}

static void take_fetch_result(struct purge_log_writer *writer, int error)
{
    if (error != 0 && writer->error == 0)
        log_line("cannot write %s/" FILE_NAME ": %s", state_dir_path(writer->proxy->state_dir),
                 strerror(error));
    writer->error = error;
    writer->file_size = writer->text.length + (writer->whole ? 0 : writer->file_size);
    if (writer->whole)
        writer->compact_size = writer->file_size;
    memcpy(writer->saved, writer->saving, sizeof writer->saved);
    buffer_free(&writer->text);
}

static enum purge_file_health take_text(struct purge_logs *purge_logs, struct span text)
{
    enum purge_file_health health = purge_file_take_header(&text, FILE_NAME);
    return health == PURGE_FILE_INTACT && !purge_logs_take(purge_logs, text) ? PURGE_FILE_DAMAGED
                                                                             : health;
}

static void forget_log(struct node_log *log)
{
    buffer_free(&log->lines);
    *log = (struct node_log){.node = log->node};
}

/* Returns why purges may have been missed, or NULL. */
static const char *check_contents(struct purge_logs *purge_logs, struct store *store,
                                  bool is_damaged)
{
    struct purge_file_position position = purge_logs->store_position;
    if (is_damaged) {
        for (size_t i = 0; i < purge_logs->count; i++)
            forget_log(&purge_logs->logs[i]);
        return "the file " FILE_NAME " is damaged";
    }
    if (position.latest < store_cluster_log(store)) {
        forget_log(&purge_logs->logs[purge_logs->self]);
        return "the file " FILE_NAME " is missing, cut short, an old copy or another node's";
    }
    if (store_disk(store) && position.identity != 0 &&
        !purge_file_position_covers(store_purge_position(store), position))
        return "the file " PURGE_FILE_NAME " lacks some that " FILE_NAME " has";
    return NULL;
}

bool purge_log_writer_load(struct purge_log_writer *writer, struct purge_logs *purge_logs,
                           struct proxy *proxy, const char **loss, struct buffer *errors)
{
    writer->purge_logs = purge_logs;
    writer->proxy = proxy;
    const char *folder = state_dir_path(proxy->state_dir);
    struct buffer text = {0};
    int error = state_dir_load(folder, FILE_NAME, &text);
    enum purge_file_health health =
        error == 0 ? take_text(purge_logs, buffer_span(&text)) : PURGE_FILE_INTACT;
    buffer_free(&text);
    if (!purge_file_is_usable(folder, FILE_NAME, purge_logs->ran_out_of_memory ? ENOMEM : error,
                              health, errors))
        return false;
    *loss = check_contents(purge_logs, proxy->store, health == PURGE_FILE_DAMAGED);
    return true;
}

/* A sound file keeps the position that it had. Should this start be an upgrade that fails, the old
 * process goes on with this file, but puts its own file of purges back. */
void purge_log_writer_rewrite(struct purge_log_writer *writer, bool after_loss)
{
    struct store *store = writer->proxy->store;
    int error = store_sync_purges(store);
    struct purge_file_position position =
        after_loss ? store_purge_position(store) : writer->purge_logs->store_position;
    compose(writer, true);
    take_fetch_result(writer, error != 0 ? error : write_text(writer, position));
}

/* On the scribe's thread. */
static void write_file(struct task *task)
{
    struct purge_log_writer *writer = CONTAINER_OF(task, struct purge_log_writer, write);
    writer->outcome = writer->store_waiter.error != 0
                          ? writer->store_waiter.error
                          : write_text(writer, store_purge_position(writer->proxy->store));
    task_post(&writer->conclude);
}

static void conclude(struct task *task)
{
    struct purge_log_writer *writer = CONTAINER_OF(task, struct purge_log_writer, conclude);
    store_waiter_cancel(&writer->store_waiter);
    take_fetch_result(writer, writer->outcome);
    writer->busy = false;
    writer->done(writer);
}

bool purge_log_writer_start(struct purge_log_writer *writer, struct loop *loop,
                            void (*done)(struct purge_log_writer *writer))
{
    writer->done = done;
    writer->thread = loop_create();
    task_init(&writer->conclude, loop, conclude);
    task_init(&writer->write, writer->thread, write_file);
    return writer->thread && loop_start(writer->thread, "scribe");
}

void purge_log_writer_stop(struct purge_log_writer *writer)
{
    if (!writer->thread)
        return;
    loop_stop(writer->thread);
    store_waiter_cancel(&writer->store_waiter);
    task_cancel(&writer->write);
    task_cancel(&writer->conclude);
    loop_destroy(writer->thread);
    buffer_free(&writer->text);
}

static bool has_news(const struct purge_log_writer *writer)
{
    for (size_t i = 0; i < writer->purge_logs->count; i++) {
        if (!log_position_covers(writer->saved[i], writer->purge_logs->logs[i].last))
            return true;
    }
    return false;
}

void purge_log_writer_save(struct purge_log_writer *writer)
{
    if (writer->busy || !has_news(writer))
        return;
    writer->busy = true;
    compose(writer, writer->error != 0 || writer->file_size > MAX(2 * writer->compact_size,
                                                                  SMALLEST_WORTH_COMPACTING));
    store_await_purges(writer->proxy->store, &writer->store_waiter, &writer->write);
}
