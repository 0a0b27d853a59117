/* The job that fills a site's cache ahead of its clients, by visiting URLs from a list or from
 * sitemaps at a bounded rate. It visits the site's own hosts and no others. Main thread only. */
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
    struct span fields;          /* valid field lines to send */
    const char *accept_encoding; /* for pages, as sitemaps must come in a coding known here */
    double rate;                 /* visits a second */
    size_t concurrency;
};

/* Its work is a struct warming. */
extern const struct job_kind warming_job;

/* Fails the jobs whose sites have been removed. Each would find that out before its next visit,
 * but that may be far off. */
void warming_end_orphans(struct jobs *jobs);

/* Copies what it needs of the order. NULL if memory ran out. */
struct warming *warming_create(const struct warming_params *params);

/* Takes a path or an http or https URL. Returns NULL, or what is wrong with it. One that there is
 * no room for is not wrong, but leaves the job short. */
const char *warming_add(struct warming *warming, struct span url, bool is_sitemap);

enum warming_shortage {
    WARMING_HAS_ROOM,
    WARMING_OUT_OF_MEMORY,
    WARMING_CROWDED_OUT, /* by other jobs */
    WARMING_TOO_LARGE,   /* even if there were none */
};

/* A job that is short cannot run. */
enum warming_shortage warming_shortage(const struct warming *warming);
