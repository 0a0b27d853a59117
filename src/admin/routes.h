/* Every route of the admin API. A new route needs a handler, a row in routes.c and an operation in
 * openapi.json. A test checks that the last two agree. */
#pragma once

#include "admin/call.h"

enum access {
    ACCESS_NODE, /* the node's token */
    ACCESS_SITE, /* that, or the token of the site that the route concerns */
    ACCESS_OPEN, /* anybody */
};

/* What the name in a route's path stands for. Unless it may be new, a missing one gets 404. */
enum subject {
    SUBJECT_NONE,
    SUBJECT_SITE,
    SUBJECT_SITE_OR_NEW,
    SUBJECT_JOB,
};

/* A route's body is a JSON object. */
enum route_body {
    BODY_NONE,
    BODY_OPTIONAL, /* an empty one counts as {} */
    BODY_REQUIRED, /* since {} would change something */
};

struct admin_route {
    const char *method; /* GET takes HEAD too */
    const char *path;   /* with at most one {segment} */
    void (*handle)(struct call *call);
    enum access access;
    enum subject subject;
    enum route_body body;
};

extern const struct admin_route admin_routes[];
extern const size_t admin_route_count;

/* `*name` is set to what stands in the place of the {segment}. */
bool admin_route_matches(const struct admin_route *route, struct span path, struct span *name);

/* router.c: takes a request from evhttp, or one that another node has authorised and forwarded, to
 * its handler. `context` is the struct admin. */
void router_handle_request(struct evhttp_request *request, void *context);
void router_handle_forwarded(struct peer_route *route, struct peer_request *request);

/* embedded_files.c */
void get_index(struct call *call);
void get_dashboard_file(struct call *call);
void get_openapi(struct call *call);

/* node_routes.c */
void get_health(struct call *call);
void get_status(struct call *call);
void get_config(struct call *call);
void post_reload(struct call *call);
void get_nodes(struct call *call);
void get_advice(struct call *call);

/* overview.c */
void get_overview(struct call *call);

/* metrics.c */
void get_metrics(struct call *call);

/* site_routes.c */
void get_sites(struct call *call);
void get_site(struct call *call);
void put_site(struct call *call);
void patch_site(struct call *call);
void delete_site(struct call *call);
void get_overrides(struct call *call);
void delete_overrides(struct call *call);

/* cache_routes.c */
void post_purge(struct call *call);
void get_explain(struct call *call);

/* warm_route.c */
void post_warm(struct call *call);

/* job_routes.c */
void get_jobs(struct call *call);
void get_job(struct call *call);
void delete_job(struct call *call);

/* move_routes.c */
void put_nodes(struct call *call);
void post_drain(struct call *call);
void post_push(struct call *call); /* post_warm with "to" */
