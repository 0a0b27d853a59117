#include "origin/pool/endpoint.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/log.h"
#include "base/mutex.h"

/* One bad URL or one dying connection says little about a server. */
#define FAILURE_LIMIT 3
#define FAILED_CHECK_LIMIT 2

#define FIRST_BACKOFF SECOND
#define LONGEST_BACKOFF (16 * SECOND)

#define NO_REUSE_MINUTES 10

static bool describe(struct endpoint *endpoint, const char *owner, const char *url)
{
    struct buffer address = {0};
    struct buffer title = {0};
    address_format(&endpoint->address, &address);
    buffer_printf(&title, "%s %s", owner, url);
    if (endpoint->named)
        buffer_printf(&title, " (%.*s)", SPAN_ARGS(buffer_span(&address)));
    endpoint->url = strdup(url);
    endpoint->url_hash = hash_public(0, span_of(url));
    endpoint->address_hash = hash_public(0, buffer_span(&address));
    bool described = endpoint->url && !address.failed && buffer_string(&title);
    endpoint->title = title.data;
    endpoint->label = described ? title.data + strlen(owner) + 1 : NULL;
    buffer_free(&address);
    return described;
}

struct endpoint *endpoint_create(const char *owner, const char *url, const struct address *address,
                                 bool named)
{
    static _Atomic uint64_t created;
    struct endpoint *endpoint = malloc(sizeof *endpoint);
    if (!endpoint)
        return NULL;
    *endpoint = (struct endpoint){.references = 1,
                                  .id = ++created,
                                  .address = *address,
                                  .named = named,
                                  .lock = PTHREAD_MUTEX_INITIALIZER};
    parent_purges_init(&endpoint->purges);
    if (describe(endpoint, owner, url))
        return endpoint;
    endpoint_release(endpoint);
    return NULL;
}

struct endpoint *endpoint_retain(struct endpoint *endpoint)
{
    unsigned before = endpoint->references++;
    ASSERT(before > 0);
    return endpoint;
}

void endpoint_release(struct endpoint *endpoint)
{
    if (!endpoint)
        return;
    unsigned before = endpoint->references--;
    ASSERT(before > 0);
    if (before > 1)
        return;
    ASSERT(endpoint->waiting == 0);
    parent_purges_free(&endpoint->purges);
    free(endpoint->url);
    free(endpoint->title);
    free(endpoint);
}

static void go_down(struct endpoint *endpoint, const char *cause)
{
    ASSERT_LOCKED(&endpoint->lock);
    if (endpoint->down)
        return;
    endpoint->backoff = FIRST_BACKOFF;
    holdoff_set(&endpoint->trial_holdoff, FIRST_BACKOFF);
    endpoint->down = true;
    log_line("%s is down: %s", endpoint->title, cause);
}

static void come_up(struct endpoint *endpoint)
{
    ASSERT_LOCKED(&endpoint->lock);
    endpoint->consecutive_failures = 0;
    if (atomic_exchange(&endpoint->down, false))
        log_line("%s is up", endpoint->title);
}

void endpoint_note_success(struct endpoint *endpoint, bool has_checks)
{
    if (!endpoint->down && endpoint->consecutive_failures == 0)
        return;
    mutex_lock(&endpoint->lock);
    if (!has_checks) /* a reload may have removed them while they were failing */
        endpoint->failed_checks = 0;
    /* A server that is being taken out of service fails its checks but still answers requests. */
    if (endpoint->failed_checks < FAILED_CHECK_LIMIT)
        come_up(endpoint);
    mutex_unlock(&endpoint->lock);
}

void endpoint_note_failure(struct endpoint *endpoint, const struct local_response *error,
                           const char *cause, bool connected)
{
    endpoint->failures++;
    endpoint->last_error = error;
    mutex_lock(&endpoint->lock);
    if (++endpoint->consecutive_failures >= FAILURE_LIMIT || !connected)
        go_down(endpoint, cause);
    mutex_unlock(&endpoint->lock);
}

void endpoint_note_stray_bytes(struct endpoint *endpoint)
{
    if (!holdoff_set(&endpoint->reuse_holdoff, NO_REUSE_MINUTES * MINUTE))
        log_line("%s sent stray bytes after a response, so its connections are not reused until it "
                 "has sent none for %d minutes: see origin_idle_timeout",
                 endpoint->title, NO_REUSE_MINUTES);
}

bool endpoint_allows_reuse(const struct endpoint *endpoint)
{
    return !holdoff_is_active(&endpoint->reuse_holdoff);
}

void endpoint_note_check(struct endpoint *endpoint, const struct local_response *error,
                         const char *cause)
{
    mutex_lock(&endpoint->lock);
    endpoint->failed_checks = error ? MIN(endpoint->failed_checks + 1, FAILED_CHECK_LIMIT) : 0;
    if (error)
        endpoint->last_error = error;
    if (endpoint->failed_checks == FAILED_CHECK_LIMIT)
        go_down(endpoint, cause);
    else if (!error && endpoint->down)
        come_up(endpoint);
    mutex_unlock(&endpoint->lock);
}

void endpoint_begin_trial(struct endpoint *endpoint)
{
    mutex_lock(&endpoint->lock);
    endpoint->backoff = MIN(2 * endpoint->backoff, LONGEST_BACKOFF);
    holdoff_set(&endpoint->trial_holdoff, endpoint->backoff);
    mutex_unlock(&endpoint->lock);
}
