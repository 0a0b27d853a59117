/* Authenticates messages between nodes: proves that a message comes from a holder of the shared
 * secret, and has not been seen before.
 *
 * A MAC here is one line of text, `SENDER TIME STREAM COUNT SIGNATURE`. The signature is an
 * HMAC-SHA256 of the rest of that line and of the message's parts. The first part should name the
 * message's purpose, so that a MAC made for one use is valid for no other. STREAM identifies a
 * signer and COUNT numbers its MACs, so the pair never repeats. The header Larder-Seal and the
 * error messages call a MAC a "seal". */
#pragma once

#include "base/buffer.h"
#include "base/duration.h"

/* How far a MAC's time may be from the receiver's clock. */
#define MAC_LIFETIME MINUTE

struct signature {
    char text[65]; /* in hexadecimal; empty if memory ran out */
};

/* Signs the parts and the boundaries between them. For any thread. */
struct signature signature_make(const char *secret, const struct span *parts, size_t count);

/* Compares in constant time. */
bool signature_matches(const struct signature *signature, struct span presented);

/* One thread's state for making MACs. The strings are borrowed, and the rest starts as zero. */
struct signer {
    const char *secret;
    const char *sender;
    uint64_t stream;
    uint64_t count;
};

/* Appends a MAC, or fails the buffer. `now` is the wall clock. */
void message_mac_make(struct signer *signer, const struct span *parts, size_t count, int64_t now,
                      struct buffer *out);

/* Remembers the MACs that a receiver has accepted, in 8 KB for each signer. For any thread. A
 * restart empties it, so a message's parts must name the process that the message is for. */
struct replay_filter;

struct replay_filter *replay_filter_create(const char *secret);
void replay_filter_destroy(struct replay_filter *filter);

enum mac_verdict {
    MAC_VALID,
    MAC_FORGED,   /* or malformed, or made with another secret */
    MAC_EXPIRED,  /* genuine, but old, or from a clock that is far out */
    MAC_REPLAYED, /* or overtaken by very many later ones, or memory ran out */
};

/* Accepts each MAC once. Unless it is forged, `*sender` is set to its SENDER. */
enum mac_verdict message_mac_check(struct replay_filter *filter, struct span mac,
                                   const struct span *parts, size_t count, int64_t now,
                                   struct span *sender);
