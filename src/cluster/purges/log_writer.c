#include "cluster/purges/log_writer.h"

#include <errno.h>

#include "base/log.h"

#define FILE_NAME "cluster-purges"
#define SMALLEST_WORTH_COMPACTING (256 * KIB)

static void compose(struct purge_log_writer *writer, bool whole)
{
    const struct purge_logs *logs = writer->logs;
    ASSERT(!writer->offload.pending && writer->text.length == 0);
    writer->whole = whole;
    if (whole)
        purge_file_append_header(&writer->text, FILE_NAME);
    for (size_t i = 0; i < logs->count; i++) {
        struct log_position last = writer->saving[i] = logs->nodes[i].last;
        struct log_position since = whole ? (struct log_position){0} : writer->saved[i];
        if (!log_position_covers(since, last))
            purge_logs_write(logs, i, since, last.number, SIZE_MAX, &writer->text);
    }
}

/* Runs once the store has saved the purges. Each of the two files records the other's position. */
static int write_text(struct purge_log_writer *writer, struct purge_file_position position)
{
    purge_logs_write_store_position(writer->logs, position, &writer->text);
    if (writer->text.failed)
        return ENOMEM;
    int error = (writer->whole ? state_dir_save : state_dir_append)(
        writer->proxy->state_dir, FILE_NAME, buffer_span(&writer->text));
    if (error == 0)
        store_note_cluster_log(writer->proxy->store, position.latest);
    return error;
}

static void record_write(struct purge_log_writer *writer, int error)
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

static enum purge_file_health parse_file(struct purge_logs *logs, struct span text)
{
    enum purge_file_health health = purge_file_take_header(&text, FILE_NAME);
    return health == PURGE_FILE_INTACT && !purge_logs_take(logs, text) ? PURGE_FILE_DAMAGED
                                                                       : health;
}

static void forget_log(struct node_log *log)
{
    buffer_free(&log->lines);
    *log = (struct node_log){.node = log->node};
}

/* Returns why purges may have been missed, or NULL. */
static const char *check_contents(struct purge_logs *logs, struct store *store, bool is_damaged)
{
    struct purge_file_position position = logs->store_position;
    if (is_damaged) {
        for (size_t i = 0; i < logs->count; i++)
            forget_log(&logs->nodes[i]);
        return "the file " FILE_NAME " is damaged";
    }
    if (position.latest < store_cluster_log(store)) {
        forget_log(&logs->nodes[logs->self]);
        return "the file " FILE_NAME " is missing, cut short, an old copy or another node's";
    }
    if (store_disk(store) && position.identity != 0 &&
        !purge_file_position_covers(store_purge_position(store), position))
        return "the file " PURGE_FILE_NAME " lacks some that " FILE_NAME " has";
    return NULL;
}

bool purge_log_writer_load(struct purge_log_writer *writer, struct purge_logs *logs,
                           struct proxy *proxy, const char **loss, struct buffer *errors)
{
    ASSERT(!logs->apply);
    writer->logs = logs;
    writer->proxy = proxy;
    const char *folder = state_dir_path(proxy->state_dir);
    struct buffer text = {0};
    int error = state_dir_load(folder, FILE_NAME, &text);
    enum purge_file_health health =
        error == 0 ? parse_file(logs, buffer_span(&text)) : PURGE_FILE_INTACT;
    buffer_free(&text);
    if (!purge_file_is_usable(folder, FILE_NAME, logs->ran_out_of_memory ? ENOMEM : error, health,
                              errors))
        return false;
    *loss = check_contents(logs, proxy->store, health == PURGE_FILE_DAMAGED);
    return true;
}

/* An intact file keeps the store position that it had. If this start is an upgrade that fails, the
 * old process continues with this file, but restores its own purge file. */
void purge_log_writer_rewrite(struct purge_log_writer *writer, bool after_loss)
{
    struct store *store = writer->proxy->store;
    int error = store_sync_purges(store);
    struct purge_file_position position =
        after_loss ? store_purge_position(store) : writer->logs->store_position;
    compose(writer, true);
    record_write(writer, error != 0 ? error : write_text(writer, position));
}

static void write_file(struct offload *offload)
{
    struct purge_log_writer *writer = CONTAINER_OF(offload, struct purge_log_writer, offload);
    ASSERT_ON_LOOP(writer->thread);
    writer->result = writer->store_waiter.error != 0
                         ? writer->store_waiter.error
                         : write_text(writer, store_purge_position(writer->proxy->store));
}

static void on_written(struct offload *offload)
{
    struct purge_log_writer *writer = CONTAINER_OF(offload, struct purge_log_writer, offload);
    store_waiter_cancel(&writer->store_waiter);
    record_write(writer, writer->result);
    writer->done(writer);
}

bool purge_log_writer_start(struct purge_log_writer *writer, struct loop *loop,
                            void (*done)(struct purge_log_writer *writer))
{
    writer->done = done;
    writer->offload = (struct offload){.work = write_file, .done = on_written, .loop = loop};
    writer->thread = loop_create();
    return writer->thread && loop_start(writer->thread, "purge-logs");
}

void purge_log_writer_stop(struct purge_log_writer *writer)
{
    if (!writer->thread)
        return;
    loop_stop(writer->thread);
    store_waiter_cancel(&writer->store_waiter);
    offload_cancel(&writer->offload);
    loop_destroy(writer->thread);
    buffer_free(&writer->text);
}

static bool has_unsaved(const struct purge_log_writer *writer)
{
    for (size_t i = 0; i < writer->logs->count; i++) {
        if (!log_position_covers(writer->saved[i], writer->logs->nodes[i].last))
            return true;
    }
    return false;
}

void purge_log_writer_save(struct purge_log_writer *writer)
{
    if (writer->offload.pending || !has_unsaved(writer))
        return;
    compose(writer, writer->error != 0 || writer->file_size > MAX(2 * writer->compact_size,
                                                                  SMALLEST_WORTH_COMPACTING));
    store_await_purges(writer->proxy->store, &writer->store_waiter,
                       offload_prepare(&writer->offload, writer->thread));
}
