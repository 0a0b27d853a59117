/* The configuration: a snapshot that is validated whole and never changes afterwards.
 * larder.ini(5) describes each setting. Durations are milliseconds and sizes are bytes. */
#pragma once

#include "base/name_table.h"
#include "base/network.h"
#include "base/string_list.h"
#include "evict/evict.h"
#include "rules/policy.h"
#include "site/ini/errors.h"
#include "site/placement.h"
#include "site/values/structs.h"

#define DEFAULT_CACHE_DIR "/var/cache/larder"
#define DEFAULT_ADMIN_LISTEN "127.0.0.1:8081"

enum log_format {
    LOG_FORMAT_COMBINED,
    LOG_FORMAT_JSON,
};

struct server_settings {
    char *node;
    struct address_list listen;
    struct address_list listen_tls;
    bool http2;
    struct network_list proxy_protocol_from;
    struct network_list trusted_proxies;
    uint64_t workers; /* 0 for one a core */
    struct log_destination access_log;
    enum log_format log_format;
    uint64_t max_connections;
    uint64_t max_fetches;   /* 0 for auto; see proxy/process_quotas.h */
    uint64_t client_memory; /* 0 for auto */
    int64_t header_timeout;
    int64_t idle_timeout;
    int64_t client_timeout;
    int64_t drain_timeout;
    int64_t upgrade_timeout;
    char *user; /* or NULL */
};

struct cache_settings {
    uint64_t ram;
    enum evict_policy ram_policy;
    uint64_t disk; /* 0 for no disk tier */
    enum evict_policy disk_policy;
    char *dir;
};

struct admin_settings {
    bool enabled; /* the file has the section */
    struct address_list listen;
    struct address_list listen_tls;
    char *tls_cert;                        /* or NULL */
    char *tls_key;                         /* NULL if it is in the same file */
    const struct certificate *certificate; /* from those two */
    char *token;                           /* NULL to generate one */
    int64_t advice_window;
};

struct node_settings {
    char *name;
    size_t index;  /* in cluster.nodes */
    char *address; /* each as one of origin.servers */
    char *admin;
    uint64_t ram; /* 0 if it is not stated */
};

struct etcd_settings {
    struct string_list endpoints; /* as origin.servers; none if the first node keeps the state */
    char *prefix;
    char *ca;   /* NULL for the system's certificates */
    char *cert; /* NULL for none */
    char *key;  /* NULL if it is in the same file */
};

#define LOWEST_BANDWIDTH KIB
#define HIGHEST_BANDWIDTH (UINT64_C(1) << 40)

enum rebalance {
    REBALANCE_OFF,
    REBALANCE_ADVISE,
    REBALANCE_AUTO,
};

struct cluster_settings {
    char *secret;
    char *ca; /* NULL for the system's certificates */
    int64_t node_timeout;
    uint64_t move_bandwidth; /* bytes a second; 0 for any */
    uint64_t purge_log_size;
    enum rebalance rebalance;
    uint64_t rebalance_gain; /* parts of SHARE_WHOLE */
    uint64_t rebalance_load; /* parts of SHARE_WHOLE */
    int64_t rebalance_settle;
    struct etcd_settings etcd;
    struct node_settings *nodes; /* in the file's order */
    size_t node_count;           /* 0 unless this server is in a cluster */
    size_t self;                 /* this server's index */
};

enum partition_mode {
    PARTITION_SHARED,
    PARTITION_STATIC,
    PARTITION_EXCLUSIVE,
};

struct origin_settings {
    struct string_list servers; /* each scheme://host[:port] in lower case, or unix:/path */
    char *host;                 /* NULL to pass the client's Host on */
    char *ca;                   /* NULL for the system's certificates */
    uint64_t max_connections;   /* 0 for no limit */
    uint64_t max_queue;
    uint64_t retries;
    int64_t connect_timeout;
    int64_t read_timeout;
    int64_t idle_timeout; /* of a kept connection */
    int64_t resolve_interval;
    char *health_path; /* NULL for no checks */
    int64_t health_interval;
    int64_t health_timeout;
};

struct tls_settings {
    char *cert;                            /* NULL if the site is not served over TLS */
    char *key;                             /* NULL if it is in the same file */
    const struct certificate *certificate; /* one for all sites that name the same files */
    bool redirect;
    uint64_t redirect_port;
};

/* A [site NAME PATTERN] section. */
struct path_rule {
    struct path_rule *next; /* the one before it in the file */
    struct span pattern;
    struct span lenient_pattern; /* as path_append_lenient has it */
    struct cache_policy policy;
};

struct site {
    char *name;
    size_t index; /* in config.sites */

    struct string_list hosts;
    struct origin_settings origin;
    struct string_list parents; /* as origin.servers */
    char *parent_ca;            /* NULL for the system's certificates */
    struct tls_settings tls;
    int64_t tunnel_timeout;
    struct string_list nodes; /* as written; empty for every node */
    struct placement placement;
    bool pinned; /* advice leaves it on its nodes */
    enum partition_mode partition;
    struct share ram;
    struct share ram_min;
    struct share ram_max;
    struct source_location share_source; /* for errors; its name is valid only during validation */
    uint64_t disk;                       /* 0 for no cap */
    struct network_list purge_from;
    char *token;                /* or NULL */
    uint64_t max_request_body;  /* 0 for no limit */
    struct cache_policy policy; /* where no path rule matches */
    struct path_rule *path_rules;
    struct cache_policy *uncached_policy; /* `policy` with cache off, if there are path rules */
};

/* From a request's Host to its site. */
struct host_map {
    struct name_table exact;
    struct name_table wildcards; /* by what follows the star: ".example.com", or nothing */
    size_t longest_wildcard;
};

struct config {
    struct server_settings server;
    struct cache_settings cache;
    struct admin_settings admin;
    struct cluster_settings cluster;
    struct site *sites;
    size_t site_count;
    struct host_map host_map;
    struct certificate **certificates; /* one for each pair of files that is named */
    size_t certificate_count;
    const struct certificate *default_certificate; /* NULL only if no site has one */
    struct memory_pool pool;                       /* owns everything that the snapshot points to */
};

/* Each returns NULL if anything is wrong, after appending a line for each error to `error_text`. */
struct config *config_load(const char *path, struct buffer *error_text);

/* One site named "default" that takes every host. `listen` may be NULL for the default. */
struct config *config_for_origin(const char *origin, const char *listen, struct buffer *error_text);

void config_free(struct config *config);

/* Whether `next` changes settings that a reload cannot apply. Appends their names, as "a, b". */
bool config_needs_restart(const struct config *running, const struct config *next,
                          struct buffer *names);

/* Whether anything is kept in cache.dir. */
bool config_needs_state_dir(const struct config *config);

/* The site that serves `host`, which is in lower case with no port and no trailing dot, or NULL.
 * An exact name wins, then the longest wildcard, then `*`. Allocates nothing. */
const struct site *config_site_for_host(const struct config *config, struct span host);

/* The same for a host in any letter case, of at most HOST_LIMIT bytes. */
const struct site *config_site_for_host_any_case(const struct config *config, struct span host);

/* The certificate of the site that takes the name in a TLS handshake, or NULL. */
const struct certificate *config_certificate(const struct config *config, struct span server_name);

/* The site with this name, in any letter case, or NULL. */
const struct site *config_find_site(const struct config *config, struct span name);

/* The first of the site's hosts that is not a wildcard, or NULL. */
const char *site_exact_host(const struct site *site);

/* The caching settings for `path`, which has no query. If the origin may read it as a path that has
 * other settings, as with /static/..%2Faccount, returns the site's settings with the cache off. */
const struct cache_policy *site_policy(const struct site *site, struct span path);

/* The settings for `path` taken literally, under which any copy of it was stored. */
const struct cache_policy *site_literal_policy(const struct site *site, struct span path);
