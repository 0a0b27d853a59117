/* A message body: a refcounted chain of chunks that one producer fills and any number of readers,
 * on any thread, follow at their own offsets.
 *
 * A body starts out kept: every byte stays, and the producer never waits. Once it is turned into a
 * stream it frees what all readers have passed, and the producer pauses while it is backed up. A
 * reader that wants bytes which a stream will never give it is dropped, and must get them
 * elsewhere. */
#pragma once

#include <sys/uio.h>

#include "base/loop.h"
#include "http/syntax.h"
#include "store/memory/account.h"

/* How far a stream's producer may run ahead of its slowest reader, unless it is widened. */
#define STREAM_WINDOW (256 * KIB)

/* A body up to this length is stored as a copy within its object. */
#define SHORT_BODY (30 * KIB)

struct body;
struct disk_entry;

enum body_state {
    BODY_OPEN,
    BODY_WHOLE,
    BODY_CUT,
};

struct body_progress {
    enum body_state state;
    uint64_t arrived;
    int64_t length; /* or LENGTH_UNKNOWN */
    bool kept;      /* false for a stream */
};

/* `producer` is posted when a backed-up stream has drained, and when the last reader leaves. */
struct body *body_create(struct task *producer);
struct body *body_retain(struct body *body);
void body_release(struct body *body);

struct body_progress body_progress(struct body *body);

/* For the producer. */

void body_expect_length(struct body *body, int64_t length);
void body_stream(struct body *body);
void body_stream_from(struct body *body, uint64_t offset); /* for a body with no bytes yet */
bool body_append(struct body *body, struct span bytes);    /* false if memory ran out */
void body_end(struct body *body, enum body_state state);
void body_abandon(struct body *body); /* readers that reach its end are dropped */
void body_wake_readers(struct body *body);

/* Whether a stream is more than its window ahead of its slowest reader, so that the producer should
 * pause until it is posted. */
bool body_is_backed_up(struct body *body);

/* How many readers an unfinished body has, not counting the disk's writer. */
size_t body_client_count(struct body *body);

/* Adds `bytes` to the window. The caller has added them to `*count`, and the body takes them off
 * again when it is freed. */
void body_widen_window(struct body *body, size_t bytes, atomic_size_t *count);
size_t body_window(const struct body *body);

/* If some reader of a stream is waiting for bytes, drops the readers that are holding it up. */
void body_drop_slow_readers(struct body *body);

/* The memory that a kept body takes once `length` bytes have arrived. */
size_t body_footprint(const struct body *body, uint64_t length);

/* What an account has been charged for the body, which refunds it as chunks are freed. */
size_t body_charge(struct body *body);
bool body_is_charged_to(struct body *body, const struct account *account);
void body_set_charge(struct body *body, struct account *account, size_t bytes);

/* The disk entry that has the same bytes, or NULL. The body calls `release` when it is freed. */
struct disk_entry *body_disk_entry(const struct body *body);
void body_set_disk_entry(struct body *body, struct disk_entry *entry,
                         void (*release)(struct disk_entry *entry));

/* Where object_content_digest keeps the digest of a whole body. It is 0 until it is known. */
_Atomic uint64_t *body_digest(struct body *body);

/* For readers. */

struct body_reader {
    struct body *body; /* NULL when detached */
    struct task *wake;
    bool listed; /* false if the body was already whole and kept, and so needs no lock */
    bool is_client;
    atomic_bool dropped; /* it must get the rest elsewhere */

    /* Under the body's lock, while listed. */
    uint64_t offset;
    bool waiting;
    struct chunk *cursor;
    uint64_t cursor_start;
    LIST_ENTRY(body_reader) link;
};

/* Bytes ready to be taken, as pieces that stay valid until the reader moves. */
#define VIEW_PIECES 20
struct view {
    struct iovec pieces[VIEW_PIECES];
    size_t count;
    size_t length;
    bool immutable; /* their pages will never be written again, even after the body is freed */
};

static inline void view_set(struct view *view, struct span bytes)
{
    view->pieces[0] = (struct iovec){(void *)bytes.data, bytes.length};
    view->count = bytes.length > 0;
    view->length = bytes.length;
    view->immutable = false;
}

/* The reader starts at offset 0. `wake` is posted when it has something new to see. */
void body_attach(struct body *body, struct body_reader *reader, struct task *wake);
void body_detach(struct body_reader *reader);

/* The same for the disk's writer, which paces a stream as any reader does but is not a client. */
void body_attach_disk_writer(struct body *body, struct body_reader *reader, struct task *wake);

/* Gives up to `limit` bytes at the reader's offset. Returns BODY_OPEN unless the body ends with
 * them. If there are none yet, the reader is woken when that changes. */
enum body_state body_peek(struct body_reader *reader, uint64_t limit, struct view *view);

/* Moves a reader, possibly past what has arrived. */
void body_seek(struct body_reader *reader, uint64_t offset);

/* Like body_progress, and also has the reader woken at the next change. */
struct body_progress body_watch(struct body_reader *reader);

/* Copies up to `size` bytes out and moves past them. Returns as body_peek does. */
enum body_state body_read(struct body_reader *reader, char *out, size_t *size);
