#include "cmd/ctl/command.h"

#define ANY SIZE_MAX

const struct command commands[] = {
    {"status", "", "Show the node and its totals", 0, 0, "GET", "/v1/status", .show = show_status},
    {"health", "", "Check that the node is alive; needs no token", 0, 0, "GET", "/healthz",
     .show = show_health},
    {"overview", "", "Show each site's traffic and RAM, summed over the nodes", 0, 0, "GET",
     "/v1/overview", .show = show_overview},
    {"nodes", "", "List the nodes", 0, 0, "GET", "/v1/nodes", .show = show_nodes},
    {"advice", "", "Show the workload, what RAM would do, and moves that would help", 0, 0, "GET",
     "/v1/advice", .show = show_advice},
    {"haproxy", "[--bind ADDRESS]", "Print an HAProxy configuration that routes by Host", 0, 0,
     .run = run_haproxy},
    {"config", "[--all]", "Show the settings in force", 0, 0, "GET", "/v1/config",
     .show = show_config},
    {"reload", "[--set-aside SITE]...", "Read the configuration file again", 0, 0, "POST",
     "/v1/reload", reload_body, .show = show_reload},
    {"metrics", "", "Print the Prometheus metrics", 0, 0, .run = run_metrics},
    {"openapi", "", "Print the description of the admin API", 0, 0, .run = run_openapi},

    {"sites", "", "List the sites", 0, 0, "GET", "/v1/sites", .show = show_sites},
    {"site", "SITE [--all]", "Show a site's settings and statistics", 1, 1, "GET", "/v1/sites/%s",
     .show = show_site},
    {"put", "SITE [KEY=VALUE]...", "Create a site, or replace its overrides", 1, ANY, "PUT",
     "/v1/sites/%s", set_body, .show = show_change},
    {"set", "SITE [--path PATTERN] KEY=VALUE...", "Override settings", 2, ANY, "PATCH",
     "/v1/sites/%s", set_body, .show = show_change},
    {"unset", "SITE [--path PATTERN] [KEY]...", "Remove overrides", 1, ANY, "PATCH", "/v1/sites/%s",
     unset_body, .show = show_change},
    {"delete", "SITE", "Remove a site and its content", 1, 1, "DELETE", "/v1/sites/%s",
     .show = show_outcome},
    {"overrides", "", "List what has been changed on top of the file", 0, 0, "GET", "/v1/overrides",
     .show = show_overrides},
    {"forget", "SITE", "Undo a site's overrides, deletion or creation", 1, 1, "DELETE",
     "/v1/overrides/%s", .show = show_outcome},

    {"purge", "SITE (URL | --url URL | --prefix PREFIX | --tag TAG | --all) [--soft]",
     "Remove content, or with --soft make it stale", 1, 2, "POST", "/v1/sites/%s/purge", purge_body,
     .show = show_purge},
    {"explain", "SITE URL", "Show what is stored for a URL, or why nothing is", 2, 2, "GET",
     "/v1/sites/%s/explain?url=%s", .show = show_explain},
    {"warm",
     "SITE (URL... | --file FILE | --sitemap URL) [--rate N] [--concurrency N]\n"
     "       [--host HOST] [--header 'NAME: VALUE']... [--no-wait]\n"
     "  warm SITE --to NODE [--rate N] [--bandwidth SIZE] [--no-wait]",
     "Fill the cache from the origin, or copy its content to a node", 1, ANY, .run = run_warm},

    {"move", "SITE NODE... [--cold] [--rate N] [--bandwidth SIZE] [--no-wait]",
     "Put a site on just these nodes, with its content", 2, ANY, .run = run_move},
    {"drain", "NODE [--to NODE]... [--cold] [--rate N] [--bandwidth SIZE] [--no-wait]",
     "Move every site off a node", 1, 1, .run = run_drain},

    {"jobs", "", "List the jobs, newest first", 0, 0, "GET", "/v1/jobs", .show = show_jobs},
    {"job", "ID [--wait]", "Show a job", 1, 1, .run = run_job},
    {"cancel", "ID", "Cancel a job", 1, 1, .run = run_cancel},
};

const size_t command_count = COUNT_OF(commands);
