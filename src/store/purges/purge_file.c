#include "store/purges/purge_file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <zlib.h>

#include "base/log.h"
#include "base/mutex.h"
#include "base/name_table.h"
#include "http/uri.h"
#include "store/purges/stamp.h"
#include "store/state/state_dir.h"

#define FORMAT 1
#define CHECKSUM_WIDTH 8
#define SMALLEST_WORTH_COMPACTING (256 * KIB)

#define OWN_NOTE SPAN("/" PURGE_FILE_NAME)
#define CACHE_FILE_NOTE SPAN("/cache.mdb")
#define CLUSTER_LOG_NOTE SPAN("/cluster-purges")

/* The format. */

void purge_file_append_header(struct buffer *out, const char *name)
{
    buffer_printf(out, "larder %s %d\n", name, FORMAT);
}

enum purge_file_health purge_file_take_header(struct span *text, const char *name)
{
    uint64_t format;
    if (!span_skip(text, SPAN("larder ")) || !span_equal(span_cut(text, ' '), span_of(name)) ||
        !span_to_number(span_cut(text, '\n'), &format))
        return PURGE_FILE_DAMAGED;
    return format > FORMAT ? PURGE_FILE_NEWER : PURGE_FILE_INTACT;
}

bool purge_file_is_usable(const char *directory, const char *name, int error,
                          enum purge_file_health health, struct buffer *errors)
{
    if (error != 0 && error != ENOENT)
        buffer_printf(errors, "cannot read %s/%s: %s\n", directory, name, strerror(error));
    else if (health == PURGE_FILE_NEWER)
        buffer_printf(errors,
                      "%s/%s is in the format of a newer Larder: run that one, or restore an "
                      "earlier copy of the folder\n",
                      directory, name);
    else
        return true;
    return false;
}

static void format_checksum(char out[CHECKSUM_WIDTH + 1], struct span text)
{
    (void)snprintf(out, CHECKSUM_WIDTH + 1, "%08" PRIx32,
                   (uint32_t)crc32_z(0, (const Bytef *)text.data, text.length));
}

void purge_line_append(struct buffer *out, struct span site, const struct purge *purge,
                       int64_t stamp)
{
    size_t start = out->length;
    buffer_printf(out, "%*s %" PRId64 " %.*s %s %s ", CHECKSUM_WIDTH, "", stamp, SPAN_ARGS(site),
                  purge_kind_names[purge->kind], purge->soft ? "soft" : "hard");
    buffer_append(out, purge->host);
    buffer_append_char(out, ' ');
    percent_encode(out, purge->text, "");
    if (out->failed)
        return;
    char checksum[CHECKSUM_WIDTH + 1];
    format_checksum(checksum, span_after(buffer_span(out), start + CHECKSUM_WIDTH + 1));
    memcpy(out->data + start, checksum, CHECKSUM_WIDTH);
    buffer_append_char(out, '\n');
}

bool purge_line_parse(struct span line, struct span *site, struct purge *purge, uint64_t *stamp)
{
    char checksum[CHECKSUM_WIDTH + 1];
    struct span claimed = span_cut(&line, ' ');
    format_checksum(checksum, line);
    if (!span_equal(claimed, span_of(checksum)) || !span_to_number(span_cut(&line, ' '), stamp))
        return false;
    *site = span_cut(&line, ' ');
    struct span kind = span_cut(&line, ' ');
    for (*purge = (struct purge){0}; purge->kind < PURGE_KIND_COUNT; purge->kind++) {
        if (span_equal(kind, span_of(purge_kind_names[purge->kind])))
            break;
    }
    purge->soft = span_equal(span_cut(&line, ' '), SPAN("soft"));
    purge->host = span_cut(&line, ' ');
    purge->text = line;
    return purge->kind < PURGE_KIND_COUNT && line.data && *stamp > 0 && *stamp < INT64_MAX / 2;
}

enum purge_file_health purge_file_parse(struct span text,
                                        void (*visit)(void *context, struct span site,
                                                      const struct purge *purge, int64_t stamp),
                                        void *context)
{
    enum purge_file_health health = purge_file_take_header(&text, PURGE_FILE_NAME);
    if (health != PURGE_FILE_INTACT)
        return health;
    while (span_contains(text, '\n')) {
        struct span site;
        struct purge purge;
        uint64_t stamp;
        if (!purge_line_parse(span_cut(&text, '\n'), &site, &purge, &stamp))
            return PURGE_FILE_DAMAGED;
        visit(context, site, &purge, (int64_t)stamp);
    }
    return PURGE_FILE_INTACT;
}

/* Adding purges. */

void purge_file_init(struct purge_file *file, struct state_dir *state_dir,
                     struct purge_list *(*next_list)(void *context, struct purge_list *list),
                     void *context)
{
    *file = (struct purge_file){state_dir, next_list, context, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void purge_file_free(struct purge_file *file)
{
    buffer_free(&file->pending);
}

bool purge_file_add(struct purge_file *file, struct purge_list *list, const struct purge *purge)
{
    int64_t stamp = 0;
    mutex_lock(&file->lock);
    bool added = purge_list_add(list, purge, &stamp);
    if (added && file->state_dir)
        purge_line_append(&file->pending, span_of(list->site), purge, stamp);
    file->latest = MAX(file->latest, stamp);
    mutex_unlock(&file->lock);
    return added;
}

bool purge_file_add_to_all(struct purge_file *file, const struct purge *purge)
{
    for (struct purge_list *list = NULL; (list = file->next_list(file->context, list));) {
        if (!purge_file_add(file, list, purge))
            return false;
    }
    return true;
}

/* Notes. */

static void append_note(struct buffer *out, struct span name, int64_t stamp, struct span text)
{
    if (stamp > 0)
        purge_line_append(out, name, &(struct purge){.kind = PURGE_ALL, .text = text}, stamp);
}

void purge_file_note_cluster_log(struct purge_file *file, int64_t stamp)
{
    mutex_lock(&file->lock);
    if (stamp > file->cluster_log) {
        file->cluster_log = stamp;
        append_note(&file->pending, CLUSTER_LOG_NOTE, stamp, SPAN(""));
    }
    mutex_unlock(&file->lock);
}

/* The file's own note comes last, so that a file which has been cut short has no identity. */
static void append_notes(struct purge_file *file, int64_t latest, struct buffer *out)
{
    mutex_lock(&file->lock);
    append_note(out, CLUSTER_LOG_NOTE, file->cluster_log, SPAN(""));
    mutex_unlock(&file->lock);
    if (file->identity == 0)
        return;
    char storage[32];
    struct buffer identity = BUFFER_IN(storage);
    buffer_append_number(&identity, file->identity);
    append_note(out, CACHE_FILE_NOTE, file->oldest_disk_stamp, SPAN(""));
    append_note(out, OWN_NOTE, latest, buffer_span(&identity));
}

/* Returns whether the line is a note. */
static bool take_note(struct purge_file *file, struct span name, struct span text, int64_t stamp)
{
    uint64_t identity;
    if (span_equal(name, CACHE_FILE_NOTE))
        file->oldest_disk_stamp = stamp;
    else if (span_equal(name, CLUSTER_LOG_NOTE))
        file->cluster_log = stamp;
    else if (span_equal(name, OWN_NOTE) && span_to_number(text, &identity))
        file->synced.identity = (int64_t)MIN(identity, (uint64_t)stamp);
    else
        return false;
    return true;
}

/* Writing. */

struct purge_dump {
    struct buffer text;
    struct span site;
};

static void dump_purge(void *context, const struct purge *purge, int64_t stamp)
{
    struct purge_dump *dump = context;
    purge_line_append(&dump->text, dump->site, purge, stamp);
}

static int rewrite(struct purge_file *file, int64_t latest)
{
    struct purge_dump dump = {0};
    purge_file_append_header(&dump.text, PURGE_FILE_NAME);
    for (struct purge_list *list = NULL; (list = file->next_list(file->context, list));) {
        dump.site = span_of(list->site);
        purge_list_for_each(list, dump_purge, &dump);
    }
    append_notes(file, latest, &dump.text);
    int error = dump.text.failed
                    ? ENOMEM
                    : state_dir_save(file->state_dir, PURGE_FILE_NAME, buffer_span(&dump.text));
    file->size = file->rewritten_size = dump.text.length;
    buffer_free(&dump.text);
    return error;
}

int purge_file_write(struct purge_file *file)
{
    mutex_lock(&file->lock);
    struct buffer lines = file->pending;
    file->pending = (struct buffer){0};
    struct purge_file_position position = {file->identity, file->latest};
    mutex_unlock(&file->lock);

    int error = 0;
    file->size += lines.length;
    file->needs_rewrite |= lines.failed;
    if (file->needs_rewrite ||
        file->size > MAX(2 * file->rewritten_size, SMALLEST_WORTH_COMPACTING))
        error = rewrite(file, position.latest);
    else if (lines.length > 0)
        error = state_dir_append(file->state_dir, PURGE_FILE_NAME, buffer_span(&lines));
    if (error != 0 && !file->needs_rewrite)
        log_line("cannot write %s/" PURGE_FILE_NAME ", so purges would not survive a crash: %s",
                 state_dir_path(file->state_dir), strerror(error));
    file->needs_rewrite = error != 0;
    buffer_free(&lines);
    if (error != 0)
        return error;
    mutex_lock(&file->lock);
    file->synced = position;
    mutex_unlock(&file->lock);
    return 0;
}

struct purge_file_position purge_file_synced_position(struct purge_file *file)
{
    mutex_lock(&file->lock);
    struct purge_file_position position = file->synced;
    mutex_unlock(&file->lock);
    return position;
}

/* Reading. */

struct purge_replay {
    struct purge_file *file;
    struct name_table lists;
    struct memory_pool pool;
    bool out_of_memory;
};

static void replay_purge(void *context, struct span site, const struct purge *purge, int64_t stamp)
{
    struct purge_replay *replay = context;
    struct purge_file *file = replay->file;
    stamp_observe(stamp);
    if (!span_equal(site, CACHE_FILE_NOTE)) /* whose stamp is a disk commit's, not a purge's */
        file->synced.latest = file->latest = MAX(file->latest, stamp);
    if (take_note(file, site, purge->text, stamp))
        return;
    struct purge_list *list = name_table_find(&replay->lists, site);
    file->had_unknown_sites |= !list;
    if (list && !purge_list_add(list, purge, &stamp))
        replay->out_of_memory = true;
}

bool purge_file_load(struct purge_file *file, struct buffer *errors)
{
    struct purge_replay replay = {.file = file};
    for (struct purge_list *list = NULL; (list = file->next_list(file->context, list));)
        name_table_add(&replay.lists, &replay.pool, span_of(list->site), list);
    const char *directory = state_dir_path(file->state_dir);
    struct buffer text = {0};
    int error = state_dir_load(directory, PURGE_FILE_NAME, &text);
    enum purge_file_health health =
        error == 0 ? purge_file_parse(buffer_span(&text), replay_purge, &replay)
                   : PURGE_FILE_INTACT;
    if (replay.out_of_memory || replay.pool.failed)
        error = ENOMEM;
    buffer_free(&text);
    memory_pool_free(&replay.pool);
    file->was_missing = error == ENOENT;
    file->was_damaged = health == PURGE_FILE_DAMAGED;
    return purge_file_is_usable(directory, PURGE_FILE_NAME, error, health, errors);
}

bool purge_file_start(struct purge_file *file, bool has_disk)
{
    if (file->was_damaged) {
        log_line("%s/" PURGE_FILE_NAME " is damaged, so all stored content is discarded",
                 state_dir_path(file->state_dir));
        if (!purge_file_add_to_all(file, &(struct purge){.kind = PURGE_ALL}))
            return false;
    }
    if (has_disk && file->synced.identity == 0)
        file->identity = file->latest = stamp_now();
    else if (has_disk)
        file->identity = file->synced.identity;
    file->needs_rewrite = true;
    return true;
}
