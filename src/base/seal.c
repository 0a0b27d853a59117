#include "base/seal.h"

#include <endian.h>
#include <inttypes.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "base/hash.h"

/* How many of a stream's seals may overtake one that is still accepted. */
#define WINDOW 65536
#define WORD_BITS 64

/* Old streams are forgotten only when there are this many. Should the clock then step back, every
 * new stream would be refused until it had passed the last time in them. */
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

void seal_make(struct sealer *sealer, const struct span *parts, size_t count, int64_t now,
               struct buffer *out)
{
    if (sealer->count == 0)
        sealer->stream = random_number();
    size_t start = out->length;
    buffer_printf(out, "%s %" PRId64 " %" PRIu64 " %" PRIu64, sealer->sender, now, sealer->stream,
                  ++sealer->count);
    struct signature signature =
        sign(sealer->secret, span_after(buffer_span(out), start), parts, count);
    buffer_printf(out, " %s", signature.text);
    out->failed |= signature.text[0] == '\0';
}

/* Checking. */

struct stream {
    uint64_t id;
    uint64_t highest; /* count */
    int64_t latest;   /* time */
    uint64_t seen[WINDOW / WORD_BITS];
    LIST_ENTRY(stream) link;
};

struct seal_guard {
    char *secret;
    pthread_mutex_t lock;
    LIST_HEAD(, stream) streams;
    int64_t forgotten; /* the latest time in any stream that is no longer held */
};

struct seal_guard *seal_guard_create(const char *secret)
{
    struct seal_guard *guard = malloc(sizeof *guard);
    char *copy = guard ? strdup(secret) : NULL;
    if (!copy) {
        free(guard);
        return NULL;
    }
    *guard = (struct seal_guard){.secret = copy, .lock = PTHREAD_MUTEX_INITIALIZER};
    return guard;
}

static void forget_streams_before(struct seal_guard *guard, int64_t time)
{
    for (struct stream *stream = LIST_FIRST(&guard->streams), *next; stream; stream = next) {
        next = LIST_NEXT(stream, link);
        if (stream->latest >= time)
            continue;
        guard->forgotten = MAX(guard->forgotten, stream->latest);
        LIST_REMOVE(stream, link);
        free(stream);
    }
}

void seal_guard_destroy(struct seal_guard *guard)
{
    if (!guard)
        return;
    forget_streams_before(guard, INT64_MAX);
    free(guard->secret);
    free(guard);
}

/* NULL for one that may have been forgotten, as it can be after the clock has stepped back. */
static struct stream *find_stream(struct seal_guard *guard, uint64_t id, int64_t time, int64_t now)
{
    size_t count = 0;
    struct stream *stream;
    LIST_FOREACH (stream, &guard->streams, link) {
        if (stream->id == id)
            return stream;
        count++;
    }
    if (count >= STREAMS_WORTH_FORGETTING)
        forget_streams_before(guard, now - SEAL_LIFETIME);
    if (time <= guard->forgotten || !(stream = calloc(1, sizeof *stream)))
        return NULL;
    stream->id = id;
    LIST_INSERT_HEAD(&guard->streams, stream, link);
    return stream;
}

/* Returns whether the count is new. `seen` is a ring, whose words are cleared as they come up. */
static bool note_count(struct stream *stream, uint64_t count)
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

enum seal_verdict seal_check(struct seal_guard *guard, struct span seal, const struct span *parts,
                             size_t count, int64_t now, struct span *sender)
{
    struct span rest = seal;
    struct span name = span_cut(&rest, ' ');
    uint64_t time, id, number;
    if (!span_to_number(span_cut(&rest, ' '), &time) || time > INT64_MAX ||
        !span_to_number(span_cut(&rest, ' '), &id) ||
        !span_to_number(span_cut(&rest, ' '), &number) || !rest.data)
        return SEAL_FORGED;
    struct signature signature =
        sign(guard->secret, span_between(seal.data, rest.data - 1), parts, count);
    if (!signature_matches(&signature, rest))
        return SEAL_FORGED;
    *sender = name;
    if (llabs(now - (int64_t)time) > SEAL_LIFETIME)
        return SEAL_UNTIMELY;

    pthread_mutex_lock(&guard->lock);
    struct stream *stream = find_stream(guard, id, (int64_t)time, now);
    bool is_new = stream && note_count(stream, number);
    if (is_new)
        stream->latest = MAX(stream->latest, (int64_t)time);
    pthread_mutex_unlock(&guard->lock);
    return is_new ? SEAL_GOOD : SEAL_REPLAYED;
}
