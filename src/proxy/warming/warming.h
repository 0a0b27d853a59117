/* The job that fills a site's cache ahead of its clients, by requesting URLs from a list or from
 * sitemaps at a bounded rate. It requests only the site's own hosts. Main thread only. */
#pragma once

#include "base/jobs.h"
#include "proxy/warming/memory_budget.h"
#include "proxy/warming/warm_request.h"

#define WARMING_MOST_CONCURRENCY 64

struct warming;

struct warming_params {
    struct proxy *proxy;
    struct warm_client *warm_client;
    struct loop *loop;
    struct warming_budget *budget;
    const struct site *site;
    const char *host;            /* for URLs that are only a path; or NULL */
    struct span fields;          /* valid header lines to send */
    const char *accept_encoding; /* sent for pages only, since sitemaps are parsed here */
    double rate;                 /* requests a second */
    size_t concurrency;
};

/* The `work` of such a job is a struct warming. */
extern const struct job_kind warming_job;

/* Fails the jobs whose sites have been removed. Each would notice that before its next request, but
 * at a low rate that may be far off. */
void warming_end_orphans(struct jobs *jobs);

/* Copies what it needs from `params`. NULL if memory ran out. */
struct warming *warming_create(const struct warming_params *params);

/* Adds a path or an http or https URL. Returns NULL, or what is wrong with it. Lack of memory is
 * not reported here, but by warming_shortage. */
const char *warming_add(struct warming *warming, struct span url, bool is_sitemap);

enum warming_shortage {
    WARMING_HAS_ROOM,
    WARMING_OUT_OF_MEMORY,
    WARMING_CROWDED_OUT, /* by other jobs */
    WARMING_TOO_LARGE,   /* even with no other jobs */
};

/* A job can run only while this is WARMING_HAS_ROOM. */
enum warming_shortage warming_shortage(const struct warming *warming);
