#include "proxy/warming/warming.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "proxy/warming/sitemap.h"
#include "rules/key.h"

#define URL_LIMIT (TARGET_LIMIT + KIB / 2)

/* What is charged beside a URL's text: for its list entry, and for its entry in sitemaps_seen. */
#define URL_OVERHEAD 32
#define SEEN_OVERHEAD 256

/* The next sitemap is not read while the queued pages take more than this, so that an index may
 * list any number of them. */
#define PAGES_AHEAD (4 * MIB)

/* An ended job keeps its first failure outside the budget, so the URL in it is cut short. */
#define QUOTE_LIMIT ((size_t)500)

/* Timers are coarser than a high rate, so this much lateness is made up for. */
#define SLACK_MICROSECONDS 5000

#define NOT_A_SITEMAP "not a sitemap: %s"

static const char site_removed[] = "the site has been removed";
static const char foreign_host[] = "is not on one of the site's hosts";

/* An absolute URL. It is charged to the job until its request ends. */
struct url {
    STAILQ_ENTRY(url) link;
    uint32_t length;
    char text[];
};

struct url_list {
    STAILQ_HEAD(, url) urls;
    size_t bytes;
};

/* One request under way. */
struct slot {
    struct warming *warming;
    struct warm_request *request; /* NULL while the slot is free */
    bool is_sitemap;
    struct url *url;
    bool secure; /* this and the next two are the parts of `url` */
    struct span host;
    struct span target;
};

struct warming {
    struct proxy *proxy;
    struct warm_client *client;
    struct job *job; /* once it has started */
    struct memory_pool pool;
    const char *site;
    uint64_t tenant_seed; /* tells the site from a later one of the same name */
    const char *host;
    const char *fields;
    const char *accept_encoding;
    bool has_tls; /* otherwise something in front ends TLS, and https URLs arrive as http */
    char redirect_port[8]; /* to which the site redirects http; empty if it does not */

    struct budget_share share;
    enum warming_shortage shortage;
    struct url_list pages;
    struct url_list sitemaps;
    struct name_table sitemaps_seen; /* indexes and redirects may form a circle */

    int64_t interval; /* steady microseconds, as is the next */
    int64_t next_due;
    struct timer pace;
    size_t concurrency;
    size_t under_way;
    struct slot slots[WARMING_MOST_CONCURRENCY];

    /* One sitemap is read at a time, and one chunk of it in each turn of the loop. */
    struct slot *sitemap_slot; /* or NULL */
    struct sitemap *sitemap;   /* once some of it has come */
    struct span unread;        /* of the piece that the request has delivered */
    struct task parse_chunk;
    const char *sitemap_failure; /* of the first that could not be read whole, or NULL */
};

/* The lists. */

static bool charge(struct warming *warming, size_t size)
{
    if (!warming->shortage && !budget_share_take(&warming->share, size))
        warming->shortage = warming->share.used + size > WARMING_LARGEST_SHARE
                                ? WARMING_TOO_LARGE
                                : WARMING_CROWDED_OUT;
    return !warming->shortage;
}

enum warming_shortage warming_shortage(const struct warming *warming)
{
    return warming->pool.failed ? WARMING_OUT_OF_MEMORY : warming->shortage;
}

static void push_url(struct warming *warming, struct url_list *list, struct span text)
{
    if (!charge(warming, text.length + URL_OVERHEAD))
        return;
    struct url *url = malloc(sizeof *url + text.length);
    if (!url) {
        warming->shortage = WARMING_OUT_OF_MEMORY;
        return;
    }
    url->length = (uint32_t)text.length;
    memcpy(url->text, text.data, text.length);
    STAILQ_INSERT_TAIL(&list->urls, url, link);
    list->bytes += text.length + URL_OVERHEAD;
}

/* NULL if the list is empty. The caller frees it. */
static struct url *pop_url(struct url_list *list)
{
    struct url *url = STAILQ_FIRST(&list->urls);
    if (url) {
        STAILQ_REMOVE_HEAD(&list->urls, link);
        list->bytes -= url->length + URL_OVERHEAD;
    }
    return url;
}

static void free_urls(struct url_list *list)
{
    for (struct url *url; (url = pop_url(list));)
        free(url);
}

static bool is_own_host(const struct warming *warming, struct span host)
{
    const struct site *site = config_site_for_host_any_case(proxy_config(warming->proxy), host);
    return site && strcmp(site->name, warming->site) == 0;
}

/* Appends the URL as it would reach this node from a browser. Returns NULL, or what is wrong. */
static const char *normalize(const struct warming *warming, struct span url, struct buffer *out)
{
    struct span host = span_of(warming->host);
    struct authority authority;
    bool secure;
    if (!uri_take_origin(&url, &secure, &host)) {
        secure = warming->has_tls;
        if (url.length == 0 || url.data[0] != '/')
            return "is neither a path that starts with / nor an http or https URL";
        if (host.length == 0)
            return "needs a host, since the site has only wildcards: give a full URL, or \"host\"";
    }
    if (!authority_parse(host, &authority) || authority.host.length == 0)
        return "has no valid host";
    if (!is_own_host(warming, authority.host))
        return foreign_host;
    if (!secure && warming->redirect_port[0]) {
        secure = true;
        authority.port = span_of(warming->redirect_port);
    }
    buffer_append(out, secure && warming->has_tls ? SPAN("https://") : SPAN("http://"));
    key_append_authority(out, secure, authority);
    if (url.length == 0 || url.data[0] != '/')
        buffer_append_char(out, '/');
    if (!target_append_encoded(out, url))
        return "has a control character";
    return out->length > URL_LIMIT ? "is longer than any request's target can be" : NULL;
}

static bool is_new_sitemap(struct warming *warming, struct span url)
{
    if (name_table_find(&warming->sitemaps_seen, url) ||
        !charge(warming, url.length + SEEN_OVERHEAD))
        return false;
    char *kept = memory_pool_copy(&warming->pool, url);
    if (kept)
        name_table_add(&warming->sitemaps_seen, &warming->pool, span_of(kept), kept);
    return true;
}

const char *warming_add(struct warming *warming, struct span url, bool is_sitemap)
{
    char storage[512];
    struct buffer text = BUFFER_IN(storage);
    const char *problem = normalize(warming, url, &text);
    if (text.failed)
        warming->shortage = WARMING_OUT_OF_MEMORY;
    else if (!problem && (!is_sitemap || is_new_sitemap(warming, buffer_span(&text))))
        push_url(warming, is_sitemap ? &warming->sitemaps : &warming->pages, buffer_span(&text));
    buffer_free(&text);
    return problem;
}

/* Responses. */

static struct span url_excerpt(const struct url *url)
{
    return (struct span){url->text, MIN(url->length, QUOTE_LIMIT)};
}

static void note_failure(const struct slot *slot, const char *cause)
{
    struct warming *warming = slot->warming;
    char text[2 * QUOTE_LIMIT];
    snprintf(text, sizeof text, "%.*s: %s", SPAN_ARGS(url_excerpt(slot->url)), cause);
    job_note_failure(warming->job, "%s", text);
    if (!slot->is_sitemap)
        return;
    /* A sitemap counts as a step only when it fails. */
    warming->job->total++;
    warming->job->done++;
    if (!warming->sitemap_failure)
        warming->sitemap_failure = memory_pool_copy(&warming->pool, span_of(text));
}

static void add_from_sitemap(void *context, struct span url, bool is_sitemap, const char *unusable)
{
    struct warming *warming = context;
    if (warming->shortage)
        return;
    const char *problem = unusable ? unusable : warming_add(warming, url, is_sitemap);
    url = url.length > 0 ? span_first(url, MIN(url.length, QUOTE_LIMIT)) : SPAN("an entry");
    if (problem)
        job_note_skip(warming->job, "%.*s: %.*s %s",
                      SPAN_ARGS(url_excerpt(warming->sitemap_slot->url)), SPAN_ARGS(url), problem);
    else if (!warming->shortage)
        warming->job->total += !is_sitemap;
}

static void follow_redirect(struct slot *slot, struct span location, struct buffer *cause)
{
    const char *scheme = slot->secure ? "https" : "http";
    struct buffer next = {0};
    struct span rest = location;
    if (span_skip(&rest, SPAN("//"))) {
        buffer_printf(&next, "%s:%.*s", scheme, SPAN_ARGS(location));
    } else if (uri_has_scheme(location)) {
        buffer_append(&next, location);
    } else {
        buffer_printf(&next, "%s://%.*s", scheme, SPAN_ARGS(slot->host));
        target_resolve(&next, slot->target, location);
    }
    size_t seen = slot->warming->sitemaps_seen.count;
    const char *problem = warming_add(slot->warming, buffer_span(&next), true);
    if (problem || slot->warming->sitemaps_seen.count == seen)
        buffer_printf(cause, "it redirects to %.*s, which %s", SPAN_ARGS(location),
                      problem ? problem : "has been asked for already");
    buffer_free(&next);
}

/* False if there is no memory for it, which `shortage` then says. */
static bool open_sitemap(struct warming *warming)
{
    if (!warming->sitemap && charge(warming, SITEMAP_MEMORY)) {
        warming->sitemap = sitemap_open(add_from_sitemap, warming);
        if (!warming->sitemap)
            warming->shortage = WARMING_OUT_OF_MEMORY;
    }
    return warming->sitemap != NULL;
}

static void close_sitemap(struct warming *warming)
{
    if (warming->sitemap)
        budget_share_give_back(&warming->share, SITEMAP_MEMORY);
    sitemap_close(warming->sitemap);
    warming->sitemap = NULL;
    warming->sitemap_slot = NULL;
}

static void take_sitemap(struct slot *slot, const struct warm_result *result, struct buffer *cause)
{
    if (result->status >= 300 && result->location.length > 0) {
        follow_redirect(slot, buffer_span(&result->location), cause);
        return;
    }
    struct warming *warming = slot->warming;
    const char *problem = open_sitemap(warming) ? sitemap_finish(warming->sitemap) : NULL;
    if (problem)
        buffer_printf(cause, NOT_A_SITEMAP, problem);
}

static void check_stored(const struct cache_status *cache, struct buffer *cause)
{
    bool passed = cache->result == RESULT_MISS || cache->result == RESULT_PASS ||
                  cache->result == RESULT_LOCAL;
    if (passed && !cache->stored)
        buffer_printf(cause, "not stored (%s)", cache->detail ? cache->detail : "bypass");
}

static void take_result(struct slot *slot, const struct warm_result *result)
{
    struct buffer cause = {0};
    if (result->problem)
        buffer_append(&cause, span_of(result->problem));
    else if (result->cache.result == RESULT_ERROR)
        buffer_printf(&cause, "status %d (%s)", result->status, result->cache.detail);
    else if (result->status >= 400)
        buffer_printf(&cause, "status %d", result->status);
    else if (slot->is_sitemap)
        take_sitemap(slot, result, &cause);
    else
        check_stored(&result->cache, &cause);
    if (cause.length > 0)
        note_failure(slot, buffer_string(&cause) ? cause.data : "out of memory");
    slot->warming->job->done += !slot->is_sitemap;
    buffer_free(&cause);
}

/* Requests. */

static void proceed(struct warming *warming);

static void end_request(struct slot *slot)
{
    struct warming *warming = slot->warming;
    slot->request = NULL;
    budget_share_give_back(&warming->share, slot->url->length + URL_OVERHEAD);
    free(slot->url);
    slot->url = NULL;
    ASSERT(warming->under_way > 0);
    warming->under_way--;
    if (slot->is_sitemap)
        close_sitemap(warming);
    proceed(warming);
}

static void on_result(void *context, const struct warm_result *result)
{
    take_result(context, result);
    end_request(context);
}

static void parse_chunk(struct task *task)
{
    struct warming *warming = CONTAINER_OF(task, struct warming, parse_chunk);
    struct slot *slot = warming->sitemap_slot;
    const char *problem =
        open_sitemap(warming) ? sitemap_read(warming->sitemap, &warming->unread) : NULL;
    if (warming->shortage) {
        proceed(warming);
    } else if (problem) {
        char cause[256];
        snprintf(cause, sizeof cause, NOT_A_SITEMAP, problem);
        note_failure(slot, cause);
        warm_request_cancel(slot->request);
        end_request(slot);
    } else if (warming->unread.length > 0) {
        task_post(task);
    } else {
        warm_request_resume(slot->request);
    }
}

static void take_piece(void *context, struct span piece)
{
    struct warming *warming = ((struct slot *)context)->warming;
    warming->unread = piece;
    task_post(&warming->parse_chunk);
}

static void write_head(const struct slot *slot, struct buffer *head)
{
    const struct warming *warming = slot->warming;
    buffer_printf(head, "GET %.*s HTTP/1.1\r\nHost: %.*s\r\n%s", SPAN_ARGS(slot->target),
                  SPAN_ARGS(slot->host), warming->fields);
    if (!slot->is_sitemap && warming->accept_encoding[0] != '\0')
        field_append(head, SPAN("Accept-Encoding"), span_of(warming->accept_encoding));
    buffer_append(head, SPAN("\r\n"));
}

static bool request_next(struct warming *warming, struct url_list *list)
{
    ASSERT(warming->under_way < warming->concurrency);
    struct slot *slot = warming->slots;
    while (slot->request)
        slot++;
    slot->url = pop_url(list);
    slot->warming = warming;
    slot->is_sitemap = list == &warming->sitemaps;
    slot->target = (struct span){slot->url->text, slot->url->length};
    if (!uri_take_origin(&slot->target, &slot->secure, &slot->host))
        return false;

    struct buffer head = {0};
    write_head(slot, &head);
    struct warm_request_params params = {
        .tenant_seed = warming->tenant_seed,
        .head = buffer_span(&head),
        .secure = slot->secure,
        .take = slot->is_sitemap ? take_piece : NULL,
        .body_limit = SITEMAP_SIZE_LIMIT,
        .report = on_result,
        .context = slot,
    };
    if (!head.failed)
        slot->request = warm_request_start(warming->client, &params);
    buffer_free(&head);
    warming->under_way++;
    if (slot->is_sitemap)
        warming->sitemap_slot = slot;
    return slot->request != NULL;
}

/* Sitemaps come first, so that the total is known early. */
static struct url_list *next_list(struct warming *warming)
{
    if (warming->under_way == warming->concurrency)
        return NULL;
    if (warming->sitemaps.bytes > 0 && !warming->sitemap_slot && warming->pages.bytes < PAGES_AHEAD)
        return &warming->sitemaps;
    return warming->pages.bytes > 0 ? &warming->pages : NULL;
}

/* Whether the rate allows a request now. If not, sets the timer for when it does. */
static bool is_due(struct warming *warming)
{
    int64_t now = clock_steady_microseconds();
    if (now < warming->next_due) {
        timer_set(&warming->pace, (warming->next_due - now + 999) / 1000);
        return false;
    }
    warming->next_due = MAX(warming->next_due, now - SLACK_MICROSECONDS) + warming->interval;
    return true;
}

/* A sitemap that fails hides an unknown number of pages, so the job cannot be called done. */
static void finish_job(const struct warming *warming)
{
    struct job *job = warming->job;
    if (warming->sitemap_failure)
        job_fail(job, "%s", warming->sitemap_failure);
    else if (job->total == 0 && job->skipped > 0)
        job_fail(job, "none of the sitemap's %" PRIu64 " URLs can be warmed; %s", job->skipped,
                 job->error ? job->error : "out of memory");
    else if (job->total == 0)
        job_fail(job, "the %s has no URLs", warming->sitemaps_seen.count > 0 ? "sitemap" : "list");
    else
        job_end(job, job->failed == job->total ? JOB_FAILED : JOB_DONE);
}

static bool is_orphan(const struct warming *warming)
{
    const struct tenant *tenant =
        name_table_find(&warming->proxy->generation->tenants_by_name, span_of(warming->site));
    return !tenant || tenant->seed != warming->tenant_seed;
}

static void proceed(struct warming *warming)
{
    static const char *const shortages[] = {
        [WARMING_OUT_OF_MEMORY] = "out of memory",
        [WARMING_CROWDED_OUT] = "other warming jobs leave no room for the sitemap; try again later",
        [WARMING_TOO_LARGE] = "a sitemap lists too many URLs; split it under an index",
    };
    const char *problem = is_orphan(warming) ? site_removed : shortages[warming_shortage(warming)];
    for (struct url_list *list; !problem && (list = next_list(warming));) {
        if (!is_due(warming))
            return;
        problem = request_next(warming, list) ? NULL : "out of memory";
    }
    if (problem)
        job_fail(warming->job, "%s", problem);
    else if (warming->under_way == 0)
        finish_job(warming);
}

static void on_pace(struct timer *timer)
{
    proceed(CONTAINER_OF(timer, struct warming, pace));
}

/* The job. */

static void start(struct job *job)
{
    ASSERT(job->kind == &warming_job);
    struct warming *warming = job->work;
    warming->job = job;
    warming->next_due = clock_steady_microseconds();
    proceed(warming);
}

static void release(void *work)
{
    struct warming *warming = work;
    for (size_t i = 0; i < warming->concurrency; i++) {
        if (warming->slots[i].request)
            warm_request_cancel(warming->slots[i].request);
        free(warming->slots[i].url);
    }
    task_cancel(&warming->parse_chunk);
    close_sitemap(warming);
    timer_destroy(&warming->pace);
    free_urls(&warming->pages);
    free_urls(&warming->sitemaps);
    budget_share_close(&warming->share);
    memory_pool_free(&warming->pool);
    free(warming);
}

const struct job_kind warming_job = {"warm", start, release};

void warming_end_orphans(struct jobs *jobs)
{
    struct job *job;
    TAILQ_FOREACH (job, &jobs->list, link) {
        if (job->kind == &warming_job && !job_has_ended(job) && is_orphan(job->work))
            job_fail(job, "%s", site_removed);
    }
}

struct warming *warming_create(const struct warming_params *params)
{
    ASSERT(params->concurrency <= WARMING_MOST_CONCURRENCY);
    struct warming *warming = calloc(1, sizeof *warming);
    if (!warming)
        return NULL;
    struct memory_pool *pool = &warming->pool;
    warming->proxy = params->proxy;
    warming->client = params->warm_client;
    warming->site = memory_pool_copy(pool, span_of(params->site->name));
    warming->tenant_seed = params->proxy->generation->tenants[params->site->index]->seed;
    warming->host = memory_pool_copy(pool, span_of(params->host ? params->host : ""));
    warming->fields = memory_pool_copy(pool, params->fields);
    warming->accept_encoding = memory_pool_copy(pool, span_of(params->accept_encoding));
    if (params->site->tls.redirect)
        snprintf(warming->redirect_port, sizeof warming->redirect_port, "%" PRIu64,
                 params->site->tls.redirect_port);
    warming->has_tls =
        params->site->tls.redirect ||
        (params->site->tls.certificate && proxy_config(params->proxy)->server.listen_tls.count > 0);
    warming->interval = (int64_t)(1e6 / params->rate);
    warming->concurrency = params->concurrency;
    task_init(&warming->parse_chunk, params->loop, parse_chunk);
    timer_init(&warming->pace, params->loop, on_pace);
    STAILQ_INIT(&warming->pages.urls);
    STAILQ_INIT(&warming->sitemaps.urls);
    if (pool->failed || !budget_share_open(&warming->share, params->budget, warming->tenant_seed)) {
        release(warming);
        return NULL;
    }
    /* Each request has a copy of the fields. */
    size_t fields = params->fields.length + strlen(params->accept_encoding);
    charge(warming, sizeof *warming + (params->concurrency + 1) * fields);
    return warming;
}
