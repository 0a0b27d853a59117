/* What a server finds in its `dir`. An input that starts with "larder" is the file `purges`, with
 * "*" for checksums. Any other is a record from the cache file, whose checksum has been passed. */
#include <math.h>

#include "messages.h"
#include "purge_lines.h"
#include "sandbox.h"
#include "store/disk/record.h"
#include "store/purges/purge_file.h"
#include "store/state/state_dir.h"

#define SITE "a"

static void check_record(struct span value)
{
    struct volume volume = {0};
    struct transaction transaction = {.volume = &volume};
    struct disk_record record;
    bool decoded = record_decode(&transaction, value, &record);
    require(decoded == !volume.failure);
    if (!decoded)
        return;
    require(record.length <= INT64_MAX && isfinite(record.frequency));
    require(span_within(record.parts.key.text, value) && span_within(record.parts.head, value));
    require_servable(&record.parts);

    struct buffer *first = new_buffer();
    struct buffer *second = new_buffer();
    record_encode(&record, first);
    require(first->length == value.length);
    require(record_decode(&transaction, buffer_span(first), &record));
    record_encode(&record, second);
    require(span_equal(buffer_span(first), buffer_span(second)));
}

/* Purges. */

/* An object that a purge in the file covers must not outlive a restart. */
static void require_in_force(void *list, struct span site, const struct purge *purge, int64_t stamp)
{
    bool whole_site = purge->kind == PURGE_ALL && purge->host.length + purge->text.length == 0;
    bool by_url = (purge->kind == PURGE_URL || purge->kind == PURGE_PREFIX) &&
                  purge->host.length == 0 && span_starts(purge->text, SPAN("/")) &&
                  !span_contains(purge->text, ' ');
    require(stamp > 0);
    if (!span_equal(site, SPAN(SITE)) || (!whole_site && !by_url))
        return;
    struct buffer *key = new_buffer();
    buffer_append(key, SPAN("http://example.com"));
    buffer_append(key, purge->text);
    struct purge_verdict verdict =
        purge_list_check(list, buffer_span(key), &(struct fields){0}, stamp - 1);
    require(purge->soft ? verdict.expired != 0 : verdict.purged);
}

static void ignore(void *context UNUSED, struct span site UNUSED, const struct purge *purge UNUSED,
                   int64_t stamp UNUSED)
{
}

static struct purge_list *only_list(void *list, struct purge_list *previous)
{
    return previous ? NULL : list;
}

/* Does what a start does with the purge file, which held `original`. Returns what it holds then. */
static struct span recover(struct span original)
{
    struct buffer *errors = new_buffer();
    struct state_dir *state_dir = state_dir_open(scratch_folder(), -1, errors);
    require(state_dir);
    struct purge_list list;
    purge_list_init(&list, SITE);
    struct purge_file file;
    purge_file_init(&file, state_dir, only_list, &list);
    bool recovered = purge_file_load(&file, errors) && purge_file_start(&file, false) &&
                     purge_file_write(&file) == 0;

    enum purge_file_health health = purge_file_parse(original, ignore, NULL);
    require(recovered == (health != PURGE_FILE_NEWER));
    if (health == PURGE_FILE_INTACT)
        purge_file_parse(original, require_in_force, &list);
    if (health == PURGE_FILE_DAMAGED)
        require(purge_list_check(&list, SPAN("http://a/"), &(struct fields){0}, 1).purged);

    struct buffer *left = new_buffer();
    require(state_dir_load(scratch_folder(), PURGE_FILE_NAME, left) == 0);
    require(recovered ? purge_file_parse(buffer_span(left), ignore, NULL) == PURGE_FILE_INTACT
                      : span_equal(buffer_span(left), original));
    purge_file_free(&file);
    purge_list_free(&list);
    state_dir_close(state_dir);
    return buffer_span(left);
}

static void check_purges(struct span text)
{
    scratch_file(PURGE_FILE_NAME, text);
    struct span rewritten = recover(text);
    require(span_equal(recover(text), rewritten));
}

void fuzz_disk(struct span input)
{
    if (span_starts(input, SPAN("larder")))
        check_purges(add_purge_checksums(input));
    else
        check_record(input);
}
