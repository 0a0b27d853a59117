/* Proof that a message comes from a holder of a shared secret, and has not been seen before.
 *
 * A seal is one line of text, `SENDER TIME STREAM COUNT SIGNATURE`. The signature is an HMAC-SHA256
 * of the rest of that line and of the message's parts, whose first should name its purpose, so that
 * a seal made for one use is good for no other. STREAM and COUNT together never repeat. */
#pragma once

#include "base/buffer.h"
#include "base/duration.h"

/* How far a seal's time may be from the receiver's clock. */
#define MAC_LIFETIME MINUTE

struct signature {
    char text[65]; /* in hexadecimal; empty if memory ran out */
};

/* Where one part ends and the next begins is signed too. Any thread. */
struct signature signature_make(const char *secret, const struct span *parts, size_t count);

/* The time taken does not depend on how much was guessed. */
bool signature_matches(const struct signature *signature, struct span presented);

/* One thread's means of sealing. The strings are borrowed, and the rest starts as zero. */
struct signer {
    const char *secret;
    const char *sender;
    uint64_t stream;
    uint64_t count;
};

/* Appends a seal, or fails the buffer. `now` is the wall clock. */
void message_mac_make(struct signer *signer, const struct span *parts, size_t count, int64_t now,
                      struct buffer *out);

/* Remembers the seals that a receiver has accepted, in 8 KB for each sealer. Any thread.
 * A new one remembers nothing, so a message's parts must name the process that it is for. */
struct replay_filter;

struct replay_filter *replay_filter_create(const char *secret);
void replay_filter_destroy(struct replay_filter *filter);

enum mac_verdict {
    MAC_VALID,
    MAC_FORGED,   /* or malformed, or made with another secret */
    MAC_EXPIRED,  /* genuine, but old, or from a clock that is far out */
    MAC_REPLAYED, /* or overtaken by very many later ones, or memory ran out */
};

/* Accepts a seal once. Unless it is forged, `*sender` is set to a part of it. */
enum mac_verdict message_mac_check(struct replay_filter *filter, struct span mac,
                                   const struct span *parts, size_t count, int64_t now,
                                   struct span *sender);
