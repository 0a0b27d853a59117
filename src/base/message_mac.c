#include "base/message_mac.h"

#include <endian.h>
#include <inttypes.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "base/hash.h"
#include "base/mutex.h"

/* How many of a stream's MACs may overtake one that is still accepted. */
#define WINDOW 65536
#define WORD_BITS 64

/* Old streams are forgotten only once there are this many, because forgetting has a cost: if the
 * clock then steps back, new streams are refused until it passes the forgotten streams' times. */
#define STREAMS_WORTH_FORGETTING 256

/* Signing. */

static EVP_MAC_CTX *blank_mac; /* looking the algorithms up costs more than using them */

static void prepare_mac(void)
{
    char digest[] = "SHA256";
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0), OSSL_PARAM_END};
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    blank_mac = hmac ? EVP_MAC_CTX_new(hmac) : NULL;
    EVP_MAC_free(hmac);
    /* Only a context that has had a key can be copied. */
    if (blank_mac)
        EVP_MAC_init(blank_mac, (const unsigned char *)digest, sizeof digest, parameters);
}

static bool add_part(EVP_MAC_CTX *mac, struct span part)
{
    uint64_t length = htobe64(part.length);
    return EVP_MAC_update(mac, (const unsigned char *)&length, sizeof length) &&
           (part.length == 0 || EVP_MAC_update(mac, (const unsigned char *)part.data, part.length));
}

static struct signature sign(const char *secret, struct span heading, const struct span *parts,
                             size_t count)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, prepare_mac);
    EVP_MAC_CTX *mac = blank_mac ? EVP_MAC_CTX_dup(blank_mac) : NULL;
    bool made = mac && EVP_MAC_init(mac, (const unsigned char *)secret, strlen(secret), NULL) &&
                add_part(mac, heading);
    for (size_t i = 0; made && i < count; i++)
        made = add_part(mac, parts[i]);
    struct signature signature = {0};
    unsigned char digest[sizeof signature.text / 2];
    size_t length = 0;
    made = made && EVP_MAC_final(mac, digest, &length, sizeof digest);
    EVP_MAC_CTX_free(mac);
    for (size_t i = 0; made && i < length; i++) {
        signature.text[2 * i] = "0123456789abcdef"[digest[i] >> 4];
        signature.text[2 * i + 1] = "0123456789abcdef"[digest[i] & 0xF];
    }
    return signature;
}

struct signature signature_make(const char *secret, const struct span *parts, size_t count)
{
    return sign(secret, SPAN(""), parts, count);
}

bool signature_matches(const struct signature *signature, struct span presented)
{
    return presented.length == sizeof signature->text - 1 && signature->text[0] != '\0' &&
           CRYPTO_memcmp(signature->text, presented.data, presented.length) == 0;
}

void message_mac_make(struct signer *signer, const struct span *parts, size_t count, int64_t now,
                      struct buffer *out)
{
    if (signer->count == 0)
        signer->stream = random_number();
    size_t start = out->length;
    buffer_printf(out, "%s %" PRId64 " %" PRIu64 " %" PRIu64, signer->sender, now, signer->stream,
                  ++signer->count);
    struct signature signature =
        sign(signer->secret, span_after(buffer_span(out), start), parts, count);
    buffer_printf(out, " %s", signature.text);
    out->failed |= signature.text[0] == '\0';
}

/* Checking. */

struct replay_window {
    uint64_t id;
    uint64_t highest; /* the highest COUNT accepted */
    int64_t latest;   /* the latest TIME accepted */
    uint64_t seen[WINDOW / WORD_BITS];
    LIST_ENTRY(replay_window) link;
};

struct replay_filter {
    pthread_mutex_t lock;
    LIST_HEAD(, replay_window) streams;
    int64_t forgotten; /* the latest time in any stream that is no longer held */
    char secret[];
};

struct replay_filter *replay_filter_create(const char *secret)
{
    size_t size = strlen(secret) + 1;
    struct replay_filter *filter = malloc(sizeof *filter + size);
    if (filter) {
        *filter = (struct replay_filter){.lock = PTHREAD_MUTEX_INITIALIZER};
        memcpy(filter->secret, secret, size);
    }
    return filter;
}

static void forget_streams_before(struct replay_filter *filter, int64_t time)
{
    for (struct replay_window *stream = LIST_FIRST(&filter->streams), *next; stream;
         stream = next) {
        next = LIST_NEXT(stream, link);
        if (stream->latest >= time)
            continue;
        filter->forgotten = MAX(filter->forgotten, stream->latest);
        LIST_REMOVE(stream, link);
        free(stream);
    }
}

void replay_filter_destroy(struct replay_filter *filter)
{
    if (filter)
        forget_streams_before(filter, INT64_MAX);
    free(filter);
}

/* Adds the stream if it is new. Returns NULL if memory ran out, or if it may be a stream that was
 * forgotten, which can happen after the clock has stepped back. */
static struct replay_window *find_stream(struct replay_filter *filter, uint64_t id, int64_t time,
                                         int64_t now)
{
    ASSERT_LOCKED(&filter->lock);
    size_t count = 0;
    struct replay_window *stream;
    LIST_FOREACH (stream, &filter->streams, link) {
        if (stream->id == id)
            return stream;
        count++;
    }
    if (count >= STREAMS_WORTH_FORGETTING)
        forget_streams_before(filter, now - MAC_LIFETIME);
    if (time <= filter->forgotten || !(stream = calloc(1, sizeof *stream)))
        return NULL;
    stream->id = id;
    LIST_INSERT_HEAD(&filter->streams, stream, link);
    return stream;
}

/* Returns whether the count is new. `seen` is a ring, whose words are cleared as they come up. */
static bool note_count(struct replay_window *stream, uint64_t count)
{
    const size_t words = COUNT_OF(stream->seen);
    uint64_t word = count / WORD_BITS;
    uint64_t highest_word = stream->highest / WORD_BITS;
    if (word + words <= highest_word)
        return false;
    for (uint64_t next = highest_word + 1; next <= MIN(word, highest_word + words); next++)
        stream->seen[next % words] = 0;
    stream->highest = MAX(stream->highest, count);
    uint64_t bit = UINT64_C(1) << count % WORD_BITS;
    bool is_new = !(stream->seen[word % words] & bit);
    stream->seen[word % words] |= bit;
    return is_new;
}

enum mac_verdict message_mac_check(struct replay_filter *filter, struct span mac,
                                   const struct span *parts, size_t count, int64_t now,
                                   struct span *sender)
{
    struct span rest = mac;
    struct span name = span_cut(&rest, ' ');
    uint64_t time, id, number;
    if (!span_to_number(span_cut(&rest, ' '), &time) || time > INT64_MAX ||
        !span_to_number(span_cut(&rest, ' '), &id) ||
        !span_to_number(span_cut(&rest, ' '), &number) || !rest.data)
        return MAC_FORGED;
    struct signature signature =
        sign(filter->secret, span_between(mac.data, rest.data - 1), parts, count);
    if (!signature_matches(&signature, rest))
        return MAC_FORGED;
    *sender = name;
    if (llabs(now - (int64_t)time) > MAC_LIFETIME)
        return MAC_EXPIRED;

    mutex_lock(&filter->lock);
    struct replay_window *stream = find_stream(filter, id, (int64_t)time, now);
    bool is_new = stream && note_count(stream, number);
    if (is_new)
        stream->latest = MAX(stream->latest, (int64_t)time);
    mutex_unlock(&filter->lock);
    return is_new ? MAC_VALID : MAC_REPLAYED;
}
