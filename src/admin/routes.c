#include "admin/routes.h"

const struct admin_route admin_routes[] = {
    {"GET", "/", get_index, ACCESS_OPEN, SUBJECT_NONE, BODY_NONE},
    {"GET", "/dashboard/{file}", get_dashboard_file, ACCESS_OPEN, SUBJECT_NONE, BODY_NONE},
    {"GET", "/healthz", get_health, ACCESS_OPEN, SUBJECT_NONE, BODY_NONE},
    {"GET", "/metrics", get_metrics, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/openapi.json", get_openapi, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/status", get_status, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/overview", get_overview, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/config", get_config, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"POST", "/v1/reload", post_reload, ACCESS_NODE, SUBJECT_NONE, BODY_OPTIONAL},
    {"GET", "/v1/nodes", get_nodes, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/advice", get_advice, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},

    {"GET", "/v1/sites", get_sites, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/sites/{name}", get_site, ACCESS_SITE, SUBJECT_SITE, BODY_NONE},
    {"PUT", "/v1/sites/{name}", put_site, ACCESS_NODE, SUBJECT_SITE_OR_NEW, BODY_REQUIRED},
    {"PATCH", "/v1/sites/{name}", patch_site, ACCESS_NODE, SUBJECT_SITE_OR_NEW, BODY_REQUIRED},
    {"DELETE", "/v1/sites/{name}", delete_site, ACCESS_NODE, SUBJECT_SITE, BODY_NONE},
    {"GET", "/v1/overrides", get_overrides, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"DELETE", "/v1/overrides/{name}", delete_overrides, ACCESS_NODE, SUBJECT_SITE_OR_NEW,
     BODY_NONE},

    {"POST", "/v1/sites/{name}/purge", post_purge, ACCESS_SITE, SUBJECT_SITE, BODY_OPTIONAL},
    {"GET", "/v1/sites/{name}/explain", get_explain, ACCESS_SITE, SUBJECT_SITE, BODY_NONE},
    {"POST", "/v1/sites/{name}/warm", post_warm, ACCESS_SITE, SUBJECT_SITE, BODY_OPTIONAL},

    {"PUT", "/v1/sites/{name}/nodes", put_nodes, ACCESS_NODE, SUBJECT_SITE, BODY_OPTIONAL},
    {"POST", "/v1/nodes/{name}/drain", post_drain, ACCESS_NODE, SUBJECT_NONE, BODY_OPTIONAL},

    {"GET", "/v1/jobs", get_jobs, ACCESS_NODE, SUBJECT_NONE, BODY_NONE},
    {"GET", "/v1/jobs/{id}", get_job, ACCESS_SITE, SUBJECT_JOB, BODY_NONE},
    {"DELETE", "/v1/jobs/{id}", delete_job, ACCESS_SITE, SUBJECT_JOB, BODY_NONE},
};

const size_t admin_route_count = COUNT_OF(admin_routes);

bool admin_route_matches(const struct admin_route *route, struct span path, struct span *name)
{
    struct span pattern = span_of(route->path);
    *name = SPAN("");
    while (pattern.data && path.data) {
        struct span expected = span_cut(&pattern, '/');
        struct span given = span_cut(&path, '/');
        if (span_contains(expected, '{') && given.length > 0)
            *name = given;
        else if (!span_equal(expected, given))
            return false;
    }
    return !pattern.data && !path.data;
}
