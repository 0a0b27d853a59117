#include "store/purges/purge_list.h"

#include <search.h>
#include <stdlib.h>

#include "rules/key.h"
#include "rules/tags.h"
#include "store/purges/stamp.h"

#define MOST_RECORDS_KEPT 10000
#define MOST_BYTES_KEPT (4 * MIB)

const char *const purge_kind_names[] = {
    [PURGE_URL] = "url", [PURGE_PREFIX] = "prefix",    [PURGE_TAG] = "tag",
    [PURGE_ALL] = "all", [PURGE_REVALIDATE] = "doubt", [PURGE_CHANGE] = "change"};

struct purge_record {
    struct purge purge; /* its text is percent-decoded */
    int64_t stamp;
    size_t size;
    TAILQ_ENTRY(purge_record) link;
    LIST_ENTRY(purge_record) sparing_link;
    char bytes[];
};

struct purge purge_of_key(struct span key)
{
    struct key_parts url = key_split(key);
    return (struct purge){PURGE_URL, .host = url.host, .text = url.target};
}

static int compare_spans(struct span a, struct span b)
{
    if (a.length != b.length)
        return a.length < b.length ? -1 : 1;
    return a.length > 0 ? memcmp(a.data, b.data, a.length) : 0;
}

static int compare_purges(const void *left, const void *right)
{
    const struct purge *a = left;
    const struct purge *b = right;
    if (a->kind != b->kind || a->soft != b->soft)
        return ((int)a->kind * 2 + a->soft) - ((int)b->kind * 2 + b->soft);
    int order = compare_spans(a->text, b->text);
    order = order != 0 ? order : compare_spans(a->host, b->host);
    return order != 0 ? order : compare_spans(a->unless_vary, b->unless_vary);
}

void purge_list_init(struct purge_list *list, const char *site)
{
    /* The lock prefers writers, or a steady stream of hits could keep a purge waiting. */
    *list = (struct purge_list){.site = site,
                                .lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP};
    TAILQ_INIT(&list->records);
}

void purge_list_free(struct purge_list *list)
{
    tdestroy(list->tree, free);
    buffer_free(&list->prefix_lengths);
}

static struct purge_record *record_create(const struct purge *purge)
{
    size_t room = purge->host.length + purge->unless_vary.length + purge->text.length;
    struct purge_record *record = malloc(sizeof *record + room);
    if (!record)
        return NULL;
    struct buffer bytes = {.data = record->bytes, .capacity = room};
    buffer_append(&bytes, purge->host);
    buffer_append(&bytes, purge->unless_vary);
    size_t text_start = bytes.length;
    percent_decode(&bytes, purge->text);
    record->purge = *purge;
    record->stamp = 0;
    record->size = sizeof *record + room;
    record->purge.host.data = record->bytes;
    record->purge.unless_vary.data = record->bytes + purge->host.length;
    record->purge.text = span_after(buffer_span(&bytes), text_start);
    return record;
}

static bool note_prefix_length(struct purge_list *list, size_t length)
{
    struct buffer *lengths = &list->prefix_lengths;
    for (size_t i = 0; i < lengths->length / sizeof length; i++) {
        if (((const size_t *)(void *)lengths->data)[i] == length)
            return true;
    }
    lengths->failed = false;
    buffer_append(lengths, BYTES_OF(length));
    return !lengths->failed;
}

/* Returns the record in the tree, which is an earlier one if the purge is a repeat. */
static struct purge_record *insert(struct purge_list *list, struct purge_record *record)
{
    if (record->purge.kind == PURGE_PREFIX && !note_prefix_length(list, record->purge.text.length))
        return NULL;
    struct purge_record **found = tsearch(record, &list->tree, compare_purges);
    if (!found)
        return NULL;
    if (*found == record) {
        list->count++;
        list->bytes += record->size;
        list->counts[record->purge.kind]++;
        if (record->purge.unless_vary.length > 0)
            LIST_INSERT_HEAD(&list->sparing, record, sparing_link);
    } else {
        TAILQ_REMOVE(&list->records, *found, link);
    }
    TAILQ_INSERT_TAIL(&list->records, *found, link);
    return *found;
}

bool purge_list_add(struct purge_list *list, const struct purge *purge, int64_t *stamp)
{
    struct purge_record *record = record_create(purge);
    if (!record)
        return false;
    pthread_rwlock_wrlock(&list->lock);
    struct purge_record *inserted = insert(list, record);
    if (inserted) {
        *stamp = *stamp != 0 ? *stamp : stamp_now();
        inserted->stamp = MAX(inserted->stamp, *stamp);
        list->latest = MAX(list->latest, *stamp);
    }
    pthread_rwlock_unlock(&list->lock);
    if (inserted != record)
        free(record);
    return inserted != NULL;
}

struct purge_check {
    struct purge_list *list;
    int64_t fetch_stamp;
    struct buffer decoded;
    struct purge_verdict verdict;
};

static void check_text(struct purge_check *check, enum purge_kind kind, struct span host,
                       struct span text)
{
    for (int soft = 0; soft <= 1; soft++) {
        struct purge purge = {kind, soft, host, text, SPAN_ABSENT};
        struct purge_record **found = tfind(&purge, &check->list->tree, compare_purges);
        if (!found || (*found)->stamp <= check->fetch_stamp)
            continue;
        check->verdict.must_revalidate |= kind == PURGE_REVALIDATE;
        if (!soft)
            check->verdict.purged = true;
        else if (check->verdict.expired == 0 || (*found)->stamp < check->verdict.expired)
            check->verdict.expired = (*found)->stamp;
    }
}

static struct span decode(struct purge_check *check, struct span text)
{
    if (!span_contains(text, '%'))
        return text;
    buffer_clear(&check->decoded);
    percent_decode(&check->decoded, text);
    check->verdict.purged |= check->decoded.failed;
    return buffer_span(&check->decoded);
}

static void check_url(struct purge_check *check, struct span host, struct span target)
{
    const struct buffer *lengths = &check->list->prefix_lengths;
    check_text(check, PURGE_URL, host, target);
    for (size_t i = 0; i < lengths->length / sizeof(size_t); i++) {
        size_t length = ((const size_t *)(void *)lengths->data)[i];
        if (length <= target.length)
            check_text(check, PURGE_PREFIX, host, span_first(target, length));
    }
}

static void check_sparing(struct purge_check *check, struct span target,
                          const struct fields *fields)
{
    const struct purge_record *record;
    LIST_FOREACH (record, &check->list->sparing, sparing_link) {
        struct span rest = target;
        check->verdict.purged |= record->stamp > check->fetch_stamp &&
                                 span_skip(&rest, record->purge.text) &&
                                 !fields_list_has(fields, FIELD_VARY, record->purge.unless_vary);
    }
}

struct purge_verdict purge_list_check(struct purge_list *list, struct span key,
                                      const struct fields *fields, int64_t fetch_stamp)
{
    if (fetch_stamp >= list->latest)
        return (struct purge_verdict){.as_of = fetch_stamp};
    char storage[512];
    struct purge_check check = {
        .list = list, .fetch_stamp = fetch_stamp, .decoded = BUFFER_IN(storage)};
    pthread_rwlock_rdlock(&list->lock);
    check.verdict.as_of = list->latest;
    if (list->counts[PURGE_ALL] > 0)
        check_text(&check, PURGE_ALL, SPAN(""), SPAN(""));
    if (list->counts[PURGE_REVALIDATE] > 0)
        check_text(&check, PURGE_REVALIDATE, SPAN(""), SPAN(""));
    if (list->counts[PURGE_URL] + list->counts[PURGE_PREFIX] > 0) {
        struct key_parts parts = key_split(key);
        struct span target = decode(&check, parts.target);
        check_url(&check, SPAN(""), target);
        check_url(&check, parts.host, target);
        check_sparing(&check, target, fields);
    }
    struct tag_cursor cursor = tags_open(fields);
    for (struct span tag; list->counts[PURGE_TAG] > 0 && tags_next(&cursor, &tag);)
        check_text(&check, PURGE_TAG, SPAN(""), decode(&check, tag));
    pthread_rwlock_unlock(&list->lock);
    buffer_free(&check.decoded);
    return check.verdict;
}

static bool retire_one(struct purge_list *list, int64_t swept, int64_t old)
{
    struct purge_record *record = TAILQ_FIRST(&list->records);
    bool is_too_long = list->count > MOST_RECORDS_KEPT || list->bytes > MOST_BYTES_KEPT;
    if (!record || record->stamp > swept || (record->stamp > old && !is_too_long))
        return false;
    list->floor = MAX(list->floor, record->stamp);
    TAILQ_REMOVE(&list->records, record, link);
    if (record->purge.unless_vary.length > 0)
        LIST_REMOVE(record, sparing_link);
    tdelete(record, &list->tree, compare_purges);
    list->count--;
    list->bytes -= record->size;
    list->counts[record->purge.kind]--;
    if (list->counts[PURGE_PREFIX] == 0)
        buffer_free(&list->prefix_lengths);
    free(record);
    return true;
}

void purge_list_retire(struct purge_list *list, int64_t swept, int64_t old)
{
    for (bool more = list->floor < list->latest; more;) {
        pthread_rwlock_wrlock(&list->lock);
        more = retire_one(list, swept, old);
        pthread_rwlock_unlock(&list->lock);
    }
}

void purge_list_for_each(struct purge_list *list,
                         void (*visit)(void *context, const struct purge *purge, int64_t stamp),
                         void *context)
{
    struct buffer text = {0};
    pthread_rwlock_rdlock(&list->lock);
    struct purge_record *record;
    TAILQ_FOREACH (record, &list->records, link) {
        struct purge purge = record->purge;
        buffer_clear(&text);
        percent_encode(&text, purge.text, "%");
        purge.text = buffer_span(&text);
        visit(context, text.failed ? &(struct purge){.kind = PURGE_ALL} : &purge, record->stamp);
    }
    pthread_rwlock_unlock(&list->lock);
    buffer_free(&text);
}
