#include "site/settings.h"

#include "base/duration.h"
#include "site/config.h"

/* Far beyond any use, yet small enough that no sum or product of them overflows. */
#define LONGEST_TIMEOUT (365 * DAY)
#define LONGEST_LIFETIME (100 * (365 * DAY))
#define LARGEST_SIZE (UINT64_C(1) << 50)
#define MOST_CONNECTIONS 100000000

/* Where a setting may stand, and the field that it sets. */
#define FIELD(in, type, member) .scopes = (in), .offset = offsetof(type, member)
#define IN_SERVER(member) FIELD(SCOPE_SERVER, struct config, server.member)
#define IN_CACHE(member) FIELD(SCOPE_CACHE, struct config, cache.member)
#define IN_ADMIN(member) FIELD(SCOPE_ADMIN, struct config, admin.member)
#define IN_CLUSTER(member) FIELD(SCOPE_CLUSTER, struct config, cluster.member)
#define IN_NODE(member) FIELD(SCOPE_NODE, struct node_settings, member)
#define IN_SITE_ONLY(member) FIELD(SCOPE_SITE, struct site, member)
#define PER_SITE(member) FIELD(SCOPE_DEFAULTS | SCOPE_SITE, struct site, member)
#define PER_PATH(member) FIELD(SCOPE_DEFAULTS | SCOPE_SITE | SCOPE_PATH, struct site, policy.member)

static const struct keyword log_formats[] = {
    {"combined", LOG_FORMAT_COMBINED},
    {"json", LOG_FORMAT_JSON},
    {NULL, 0},
};

static const struct keyword partition_modes[] = {
    {"shared", PARTITION_SHARED},
    {"static", PARTITION_STATIC},
    {"exclusive", PARTITION_EXCLUSIVE},
    {NULL, 0},
};

static const struct keyword rebalance_modes[] = {
    {"off", REBALANCE_OFF},
    {"advise", REBALANCE_ADVISE},
    {"auto", REBALANCE_AUTO},
    {NULL, 0},
};

static const struct keyword coherences[] = {
    {"ttl", COHERENCE_TTL},
    {"validate", COHERENCE_VALIDATE},
    {"invalidate", COHERENCE_INVALIDATE},
    {NULL, 0},
};

static const struct keyword set_cookie_policies[] = {
    {"bypass", SET_COOKIE_BYPASS},
    {"strip", SET_COOKIE_STRIP},
    {"store", SET_COOKIE_STORE},
    {NULL, 0},
};

static const struct keyword client_refreshes[] = {
    {"ignore", CLIENT_REFRESH_IGNORE},
    {"honor", CLIENT_REFRESH_HONOR},
    {"honour", CLIENT_REFRESH_HONOR},
    {NULL, 0},
};

const struct setting settings[] = {
    {
        .name = "node",
        IN_SERVER(node),
        .type = &type_node_name,
        .default_text = "larder",
        .needs_restart = true,
        .help = "This server's name in `Cache-Status` and `Via`: a letter, then letters, digits, "
                "`.`, `_` or `-`, at most 64 in all. Servers in a chain need different names.",
    },
    {
        .name = "listen",
        IN_SERVER(listen),
        .type = &type_addresses,
        .default_text = "127.0.0.1:8080",
        .needs_restart = true,
        .help =
            "Where to accept clients: `1.2.3.4:80`, `[::1]:80`, `localhost:80` or `unix:/path`. "
            "`*:80`, `:80` and `80` mean every IPv4 address. Port 0 takes any free port. "
            "With `unset`, only `listen_tls` is served.",
    },
    {
        .name = "listen_tls",
        IN_SERVER(listen_tls),
        .type = &type_addresses,
        .default_text = VALUE_UNSET,
        .needs_restart = true,
        .help = "Where to accept clients that speak TLS, written as for `listen`. At least one "
                "site needs a `tls_cert`.",
    },
    {
        .name = "http2",
        IN_SERVER(http2),
        .type = &type_boolean,
        .default_text = "on",
        .help = "Whether clients may speak HTTP/2: by asking for it in the TLS handshake, or with "
                "prior knowledge in the clear.",
    },
    {
        .name = "proxy_protocol_from",
        IN_SERVER(proxy_protocol_from),
        .type = &type_networks,
        .default_text = "none",
        .help =
            "The load balancers that open every connection with a PROXY header, of version 1 or "
            "2, on any listener: addresses, networks such as `10.0.0.0/8`, or `unix`. They must "
            "send one, and nobody else may.",
    },
    {
        .name = "trusted_proxies",
        IN_SERVER(trusted_proxies),
        .type = &type_networks,
        .default_text = "none",
        .help = "The proxies whose `X-Forwarded-*` and `Forwarded` fields are kept, and give the "
                "client's address and scheme: addresses, networks or `unix`. Anybody else's are "
                "dropped.",
    },
    {
        .name = "workers",
        IN_SERVER(workers),
        .type = &type_count_or_auto,
        .default_text = "auto",
        .range = {1, 1024},
        .needs_restart = true,
        .help = "How many threads serve clients. `auto` is one for each core.",
    },
    {
        .name = "access_log",
        IN_SERVER(access_log),
        .type = &type_log_destination,
        .default_text = "off",
        .help = "Where to write a line for each request: `off`, `stdout` or the path of a file.",
    },
    {
        .name = "log_format",
        IN_SERVER(log_format),
        .type = &type_keyword,
        .default_text = "combined",
        .range = {.keywords = log_formats},
        .help = "The form of the access log. `combined` is that of Apache and nginx, followed by "
                "the site, the cache result and the seconds taken. `json` is one object a line.",
    },
    {
        .name = "max_connections",
        IN_SERVER(max_connections),
        .type = &type_count,
        .default_text = "50000",
        .range = {1, MOST_CONNECTIONS},
        .help =
            "How many clients may be connected at once, if there are file descriptors for them. "
            "A new one then takes the place of one that has been idle for a second, or else gets "
            "503.",
    },
    {
        .name = "max_fetches",
        IN_SERVER(max_fetches),
        .type = &type_count_or_auto,
        .default_text = "auto",
        .range = {1, MOST_CONNECTIONS},
        .help = "How many requests to origins, parents and other nodes may be under way or queued, "
                "if there are file descriptors for them. One site may have seven times as many as "
                "are still free. Any more get 503. `auto` is one for each 512K of the memory that "
                "`ram` leaves, and at least 10000.",
    },
    {
        .name = "client_memory",
        IN_SERVER(client_memory),
        .type = &type_size_or_auto,
        .default_text = "auto",
        .range = {MIB, LARGEST_SIZE},
        .help =
            "How much memory clients may hold outside `ram`: connections, requests, and bodies "
            "on their way. Beyond it, those that have held the most for longest without "
            "progress are dropped. `auto` is half of what `ram` leaves of the machine's memory, "
            "or of the control group's limit, and at least 512M.",
    },
    {
        .name = "header_timeout",
        IN_SERVER(header_timeout),
        .type = &type_duration,
        .default_text = "20s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long a client may take to send a request's header before it gets 408.",
    },
    {
        .name = "idle_timeout",
        IN_SERVER(idle_timeout),
        .type = &type_duration,
        .default_text = "75s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long a client's connection is kept open between requests.",
    },
    {
        .name = "client_timeout",
        IN_SERVER(client_timeout),
        .type = &type_duration,
        .default_text = "60s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long a client may go without sending any of a request's body, or without "
                "taking any of a response.",
    },
    {
        .name = "drain_timeout",
        IN_SERVER(drain_timeout),
        .type = &type_duration,
        .default_text = "30s",
        .range = {0, LONGEST_TIMEOUT},
        .help = "How long requests under way get to finish after SIGTERM, SIGINT or an upgrade.",
    },
    {
        .name = "upgrade_timeout",
        IN_SERVER(upgrade_timeout),
        .type = &type_duration,
        .default_text = "15s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long the new process in an upgrade gets to read its configuration, and then "
                "again to open the state directory, before it is killed and the old one goes on. "
                "Clients wait during the second step.",
    },
    {
        .name = "user",
        IN_SERVER(user),
        .type = &type_user,
        .default_text = VALUE_UNSET,
        .needs_restart = true,
        .help = "The user that a server started as root becomes once it has bound its ports, with "
                "that user's groups. A reload reads this file and the certificates as that user.",
    },

    {
        .name = "ram",
        IN_CACHE(ram),
        .type = &type_size,
        .default_text = "1G",
        .range = {64 * KIB, LARGEST_SIZE},
        .help = "The memory that the cache may use, counting bodies, headers, its index and "
                "responses still arriving.",
    },
    {
        .name = "ram_policy",
        IN_CACHE(ram_policy),
        .type = &type_policy,
        .default_text = "lfu",
        .needs_restart = true,
        .help =
            "What a full RAM partition gives up. `lfu` makes the most hits and `lfu-bytes` saves "
            "the most bytes; larder-plan(1) lists the others, and compares them on a log.",
    },
    {
        .name = "disk",
        IN_CACHE(disk),
        .type = &type_size_or_zero,
        .default_text = "0",
        .range = {MIB, LARGEST_SIZE},
        .needs_restart = true,
        .help = "The size of the disk tier's file in `dir`, or 0 for no disk tier. What the file "
                "holds is discarded by a start with 0, or with less than the file has grown to. "
                "Each object on disk takes about 170 bytes of memory beyond `ram`.",
    },
    {
        .name = "disk_policy",
        IN_CACHE(disk_policy),
        .type = &type_policy,
        .default_text = "lfu-bytes",
        .needs_restart = true,
        .help = "What a full disk tier gives up: any policy that `ram_policy` takes.",
    },
    {
        .name = "dir",
        IN_CACHE(dir),
        .type = &type_path,
        .needs_restart = true,
        .help = "The state directory, for all that outlasts a restart. It is created if missing, "
                "and only one server can use it at a time. A server that needs one and has none "
                "named uses `" DEFAULT_CACHE_DIR "`.",
    },

    {
        .name = "listen",
        IN_ADMIN(listen),
        .type = &type_addresses,
        .default_text = DEFAULT_ADMIN_LISTEN,
        .needs_restart = true,
        .help = "Where the admin API listens, in the same forms as for clients. It is plain HTTP, "
                "so keep it to loopback, a unix socket or a network that you trust.",
    },
    {
        .name = "listen_tls",
        IN_ADMIN(listen_tls),
        .type = &type_addresses,
        .default_text = VALUE_UNSET,
        .needs_restart = true,
        .help =
            "Where the admin API also listens with TLS. With `listen = unset` it has only that.",
    },
    {
        .name = "tls_cert",
        IN_ADMIN(tls_cert),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file for the admin API's `listen_tls`, as for a site. It is read again on "
                "each reload.",
    },
    {
        .name = "tls_key",
        IN_ADMIN(tls_key),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of that certificate's key. When unset, the key is in the same file.",
    },
    {
        .name = "token",
        IN_ADMIN(token),
        .type = &type_secret,
        .default_text = VALUE_UNSET,
        .help = "The bearer token for every route. When unset, one is generated and kept in `dir` "
                "as `admin.token`.",
    },
    {
        .name = "advice_window",
        IN_ADMIN(advice_window),
        .type = &type_duration,
        .default_text = "5m",
        .range = {SECOND / 2, DAY},
        .help = "How far back the rates and service times behind advice reach. What happened this "
                "long ago has 37% of the weight of the present.",
    },

    {
        .name = "hosts",
        IN_SITE_ONLY(hosts),
        .type = &type_hosts,
        .help =
            "The hosts that the site serves, with no scheme or port; by default, the site's name. "
            "`*.example.com` matches names at any depth below `example.com`, but not that name "
            "itself. `*` matches every host. An exact name wins, then the longest wildcard. An "
            "IPv6 address goes in brackets. A request that no site takes gets 421.",
    },
    {
        .name = "origin",
        PER_SITE(origin.servers),
        .type = &type_origins,
        .required = true,
        .help =
            "The servers that content comes from, each `http://HOST[:PORT]`, `https://HOST[:PORT]` "
            "or `unix:/path`. A URL has no path, query or user name. Requests are spread over "
            "every address of every server that is up. An https origin's certificate is always "
            "verified. Replacing all the servers at once purges the site.",
    },
    {
        .name = "origin_host",
        PER_SITE(origin.host),
        .type = &type_authority,
        .default_text = VALUE_UNSET,
        .help = "The `Host` to send to the origin, with a port if it needs one. A `Location` that "
                "names it is given the client's host. When unset, the client's is passed on.",
    },
    {
        .name = "origin_ca",
        PER_SITE(origin.ca),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the certificates to trust for an https origin. When unset, the "
                "system's are trusted.",
    },
    {
        .name = "origin_max_connections",
        PER_SITE(origin.max_connections),
        .type = &type_count,
        .default_text = "0",
        .range = {0, MOST_CONNECTIONS},
        .help = "How many of the site's requests may be under way at all its origins together, or "
                "0 for no limit. Others wait in turn for up to `connect_timeout`, and then get "
                "503.",
    },
    {
        .name = "origin_max_queue",
        PER_SITE(origin.max_queue),
        .type = &type_count,
        .default_text = "1000",
        .range = {0, MOST_CONNECTIONS},
        .help = "How many requests may wait for their turn under `origin_max_connections`. Any "
                "more get 503 at once.",
    },
    {
        .name = "origin_retries",
        PER_SITE(origin.retries),
        .type = &type_count,
        .default_text = "2",
        .range = {0, 15},
        .help = "How many other origins an idempotent request may go to after one has received it "
                "and failed. A request that could not be sent at all always goes on to another.",
    },
    {
        .name = "connect_timeout",
        PER_SITE(origin.connect_timeout),
        .type = &type_duration,
        .default_text = "5s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long connecting to the origin may take before the client gets 504.",
    },
    {
        .name = "read_timeout",
        PER_SITE(origin.read_timeout),
        .type = &type_duration,
        .default_text = "60s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long the origin may stay silent. The client then gets 504, or is cut off if "
                "its response has begun.",
    },
    {
        .name = "origin_idle_timeout",
        PER_SITE(origin.idle_timeout),
        .type = &type_duration,
        .default_text = "60s",
        .range = {0, LONGEST_TIMEOUT},
        .help = "How long a kept connection may be idle and still be used again. The origin's "
                "`Keep-Alive: timeout` lowers it. With 0, each request has a new connection.",
    },
    {
        .name = "resolve_interval",
        PER_SITE(origin.resolve_interval),
        .type = &type_duration,
        .default_text = "30s",
        .range = {10, LONGEST_TIMEOUT},
        .help = "How often the names in `origin` and `parent` are looked up again. While a name "
                "does not resolve, its last addresses stay in use.",
    },
    {
        .name = "health_path",
        PER_SITE(origin.health_path),
        .type = &type_target,
        .default_text = VALUE_UNSET,
        .help = "A path to request from every origin, as `/healthz`. One that fails twice in a row "
                "to answer 2xx or 3xx is down until it does. When unset, only clients' requests "
                "show which origins are down.",
    },
    {
        .name = "health_interval",
        PER_SITE(origin.health_interval),
        .type = &type_duration,
        .default_text = "5s",
        .range = {10, LONGEST_TIMEOUT},
        .help = "How often `health_path` is requested.",
    },
    {
        .name = "health_timeout",
        PER_SITE(origin.health_timeout),
        .type = &type_duration,
        .default_text = "5s",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long a request for `health_path` may take in all.",
    },
    {
        .name = "parent",
        PER_SITE(parents),
        .type = &type_parents,
        .default_text = VALUE_UNSET,
        .help = "Caches to ask before the origin, written as in `origin`. Each URL belongs to one "
                "of them, and goes to the next and then to the origin if that one is down or "
                "refuses. A Larder parent needs this node in its `trusted_proxies` and in the "
                "site's `purge_from`.",
    },
    {
        .name = "parent_ca",
        PER_SITE(parent_ca),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the certificates to trust for an https parent. When unset, the "
                "system's are trusted.",
    },
    {
        .name = "tunnel_timeout",
        PER_SITE(tunnel_timeout),
        .type = &type_duration,
        .default_text = "1h",
        .range = {1, LONGEST_TIMEOUT},
        .help = "How long a WebSocket or other upgraded connection may carry nothing, either way, "
                "before it is closed.",
    },
    {
        .name = "tls_cert",
        PER_SITE(tls.cert),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the site's certificate and any intermediate ones, or of two such as "
                "an EC and an RSA one. It is read again on each reload. A site without one is not "
                "served on `listen_tls`.",
    },
    {
        .name = "tls_key",
        PER_SITE(tls.key),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the certificate's private key, with no passphrase. When unset, the "
                "key is read from `tls_cert`.",
    },
    {
        .name = "https_redirect",
        PER_SITE(tls.redirect),
        .type = &type_boolean,
        .default_text = "off",
        .help = "Whether to redirect http requests to https. Challenges under "
                "`/.well-known/acme-challenge/` still go to the origin.",
    },
    {
        .name = "https_port",
        PER_SITE(tls.redirect_port),
        .type = &type_count,
        .default_text = "443",
        .range = {1, UINT16_MAX},
        .help = "The port to which `https_redirect` sends clients.",
    },
    {
        .name = "max_request_body",
        PER_SITE(max_request_body),
        .type = &type_size,
        .default_text = "0",
        .range = {0, LARGEST_SIZE},
        .help = "The largest request body to accept, or 0 for no limit. A larger one gets 413.",
    },

    {
        .name = "nodes",
        PER_SITE(nodes),
        .type = &type_node_names,
        .default_text = VALUE_UNSET,
        .help =
            "The nodes of the cluster that serve the site. When unset, every node does. A change "
            "here takes effect at once, with cold caches on any new nodes.",
    },
    {
        .name = "pinned",
        PER_SITE(pinned),
        .type = &type_boolean,
        .default_text = "off",
        .help = "Whether advice is to propose no change to the site's nodes. It can still be moved "
                "by hand.",
    },
    {
        .name = "partition",
        PER_SITE(partition),
        .type = &type_keyword,
        .default_text = "shared",
        .range = {.keywords = partition_modes},
        .help = "How the site has its RAM. `shared` sites compete in one pool. A `static` site has "
                "a fixed share that no other can touch. An `exclusive` site has all of it, and no "
                "other site may be on its node.",
    },
    {
        .name = "ram",
        PER_SITE(ram),
        .type = &type_share,
        .range = {1, LARGEST_SIZE},
        .help = "A `static` site's share: a size, or a percentage of the node's RAM. Without it, "
                "the site gets an equal part of what the stated shares leave, and the pool counts "
                "as one such part.",
    },
    {
        .name = "ram_min",
        PER_SITE(ram_min),
        .type = &type_share,
        .range = {0, LARGEST_SIZE},
        .help = "What other sites cannot evict a `shared` site below: a size or a percentage. They "
                "may use it until the site needs it.",
    },
    {
        .name = "ram_max",
        PER_SITE(ram_max),
        .type = &type_share,
        .range = {1, LARGEST_SIZE},
        .help = "The most of the pool that a `shared` site may take: a size or a percentage.",
    },
    {
        .name = "disk",
        PER_SITE(disk),
        .type = &type_size,
        .default_text = "0",
        .range = {0, LARGEST_SIZE},
        .help = "The most of the disk tier that the site may take, or 0 for no cap.",
    },
    {
        .name = "purge_from",
        PER_SITE(purge_from),
        .type = &type_networks,
        .default_text = "none",
        .help = "The clients that may send `PURGE`: addresses, networks such as `10.0.0.0/8`, or "
                "`unix`. Any other gets 403.",
    },
    {
        .name = "token",
        PER_SITE(token),
        .type = &type_secret,
        .default_text = VALUE_UNSET,
        .help = "A bearer token for the admin API that can read, purge and warm this site, and do "
                "nothing else.",
    },
    {
        .name = "cache",
        PER_PATH(cache),
        .type = &type_boolean,
        .default_text = "on",
        .help = "Whether to use the cache. With `off`, every request goes to the origin and "
                "nothing is stored.",
    },
    {
        .name = "coherence",
        PER_PATH(coherence),
        .type = &type_keyword,
        .default_text = "ttl",
        .range = {.keywords = coherences},
        .help = "How stored responses are kept up to date. With `ttl`, each is used until its "
                "lifetime ends. With `validate`, every use is first checked with the origin. With "
                "`invalidate`, each stays fresh until it is invalidated, for at most `max_ttl`; "
                "but one whose request had a cookie, or that shows a sign of not wanting to be "
                "cached, has only the origin's lifetime.",
    },
    {
        .name = "ttl",
        PER_PATH(ttl),
        .type = &type_optional_duration,
        .default_text = VALUE_UNSET,
        .range = {0, LONGEST_LIFETIME},
        .help = "A lifetime that replaces the origin's. It does not apply to 5xx or `no-cache` "
                "responses, and never makes a `private` or `no-store` one storable. It applies "
                "whatever cookies the request had, so name those that make a page personal in "
                "`bypass_cookies`.",
    },
    {
        .name = "default_ttl",
        PER_PATH(default_ttl),
        .type = &type_optional_duration,
        .default_text = VALUE_UNSET,
        .range = {0, LONGEST_LIFETIME},
        .help =
            "The lifetime of a response whose origin gives none. When unset, that is a tenth of "
            "the time since `Last-Modified`, and at most a day. Neither applies if the request "
            "took a cookie to the origin that `Vary` does not cover; see `ignore_cookies`.",
    },
    {
        .name = "max_ttl",
        PER_PATH(max_ttl),
        .type = &type_optional_duration,
        .default_text = VALUE_UNSET,
        .range = {0, LONGEST_LIFETIME},
        .help = "A ceiling on every lifetime, wherever it comes from.",
    },
    {
        .name = "stale_while_revalidate",
        PER_PATH(stale_while_revalidate),
        .type = &type_duration,
        .default_text = "0",
        .range = {0, LONGEST_LIFETIME},
        .help = "How long past its lifetime a response is served at once while a background fetch "
                "renews it. The response's own `stale-while-revalidate` comes first.",
    },
    {
        .name = "stale_if_error",
        PER_PATH(stale_if_error),
        .type = &type_duration,
        .default_text = "0",
        .range = {0, LONGEST_LIFETIME},
        .help = "How long past its lifetime a response is served when the origin answers 500, 502, "
                "503 or 504, or sends a malformed response. The response's own `stale-if-error` "
                "comes first.",
    },
    {
        .name = "stale_if_unreachable",
        PER_PATH(stale_if_unreachable),
        .type = &type_duration,
        .default_text = "1h",
        .range = {0, LONGEST_LIFETIME},
        .help = "How long past its lifetime a response is served when the origin refuses, times "
                "out or hangs up. `stale_if_error` applies if it is longer, and the response's own "
                "`stale-if-error` comes before both.",
    },
    {
        .name = "set_cookie",
        PER_PATH(set_cookie),
        .type = &type_keyword,
        .default_text = "bypass",
        .range = {.keywords = set_cookie_policies},
        .help = "What to do with a response that has `Set-Cookie`. `bypass` does not store it. "
                "`strip` stores it without that field. `store` stores it whole, so that every "
                "client gets the same cookie.",
    },
    {
        .name = "client_refresh",
        PER_PATH(client_refresh),
        .type = &type_keyword,
        .default_text = "ignore",
        .range = {.keywords = client_refreshes},
        .help = "Whether a request's `no-cache`, `max-age`, `min-fresh` or `Pragma` can force a "
                "trip to the origin, as a browser's reload tries to.",
    },
    {
        .name = "bypass_cookies",
        PER_PATH(bypass_cookies),
        .type = &type_name_globs,
        .default_text = VALUE_UNSET,
        .help = "A request with one of these cookies skips the cache. `*` is a wildcard, as in "
                "`wordpress_logged_in_*`.",
    },
    {
        .name = "ignore_cookies",
        PER_PATH(ignore_cookies),
        .type = &type_name_globs,
        .default_text = VALUE_UNSET,
        .help = "Cookies to remove from a request that may use the cache, so that neither `Vary` "
                "nor the origin sees them, as in `_ga*`. `bypass_cookies` is judged first, and a "
                "request that skips the cache keeps every cookie.",
    },
    {
        .name = "ignore_query",
        PER_PATH(ignore_query),
        .type = &type_name_globs,
        .default_text = VALUE_UNSET,
        .help = "Query parameters to leave out of the cache key. The origin still gets them, so a "
                "redirect or an error in answer to one is not stored. `*` is a wildcard, as in "
                "`utm_*`.",
    },
    {
        .name = "sort_query",
        PER_PATH(sort_query),
        .type = &type_boolean,
        .default_text = "off",
        .help = "Whether URLs that differ only in the order of their query parameters share one "
                "stored response.",
    },
    {
        .name = "max_object_size",
        PER_PATH(max_object_size),
        .type = &type_size,
        .default_text = "1G",
        .range = {0, LARGEST_SIZE},
        .help = "The largest body to store. A larger one is passed on.",
    },
    {
        .name = "store_unframed",
        PER_PATH(store_unframed),
        .type = &type_boolean,
        .default_text = "off",
        .help = "Whether to store a body that ends only by the connection closing. An origin that "
                "dies half way then leaves a short copy in the cache.",
    },
    {
        .name = "coalesce_timeout",
        PER_PATH(coalesce_timeout),
        .type = &type_duration,
        .default_text = "5s",
        .range = {0, LONGEST_TIMEOUT},
        .help = "How long a request waits for the header of another's fetch of its URL, before it "
                "asks the origin for itself.",
    },
    {
        .name = "request_buffer",
        PER_PATH(request_buffer),
        .type = &type_size,
        .default_text = "64K",
        .range = {0, 1024 * MIB},
        .help = "An upload of up to this size is taken whole before the origin is asked, and goes "
                "with a length. One of unknown length that pauses for a second goes on as a "
                "stream. It counts in `client_memory`. With 0, every upload streams.",
    },
    {
        .name = "response_buffer",
        PER_PATH(response_buffer),
        .type = &type_size,
        .default_text = "1M",
        .range = {0, 1024 * MIB},
        .help = "How much of a response that is not stored is taken from the origin ahead of a "
                "slow client. It counts in `client_memory`. With 0, the response streams, 256 KB "
                "ahead at most.",
    },
    {
        .name = "origin_via",
        PER_PATH(origin_via),
        .type = &type_boolean,
        .default_text = "on",
        .help = "Whether the origin is sent `Via`, on which nginx stops compressing unless it has "
                "`gzip_proxied`. With `off`, loops are found by `CDN-Loop` instead.",
    },
    {
        .name = "slice",
        PER_PATH(slice),
        .type = &type_size_or_zero,
        .default_text = "0",
        .range = {16 * KIB, 64 * MIB},
        .help = "The size of the ranges in which responses are fetched and stored, or 0 to fetch "
                "them whole. It is for video and large downloads, for which `1M` to `4M` suits. "
                "`max_object_size` then limits a slice, not the whole.",
    },
    {
        .name = "compress",
        PER_PATH(compress),
        .type = &type_boolean,
        .default_text = "off",
        .help =
            "Whether stored text is also kept in gzip and Brotli, for clients that accept them. "
            "The origin is then asked for uncompressed responses, and the first client gets one.",
    },
    {
        .name = "request_header.NAME",
        PER_PATH(request_rules.set),
        .type = &type_request_field,
        .help = "Gives every request the field `NAME` with this value, in place of the client's, "
                "before the cache looks at it. Each `NAME` is inherited by itself, and `unset` "
                "takes it back. The admin API masks the value.",
    },
    {
        .name = "remove_request_headers",
        PER_PATH(request_rules.remove),
        .type = &type_request_names,
        .default_text = VALUE_UNSET,
        .help = "Fields of the client's to drop before the cache looks at a request. `*` is a "
                "wildcard, as in `X-Debug-*`.",
    },
    {
        .name = "response_header.NAME",
        PER_PATH(response_rules.set),
        .type = &type_response_field,
        .help = "Gives every response the field `NAME` with this value, in place of any it has, as "
                "it is sent. What is stored, and for how long, does not change. Each `NAME` is "
                "inherited by itself, and `unset` takes it back.",
    },
    {
        .name = "remove_response_headers",
        PER_PATH(response_rules.remove),
        .type = &type_response_names,
        .default_text = VALUE_UNSET,
        .help = "Fields to drop from every response as it is sent. `*` is a wildcard, as in "
                "`X-Powered-*`.",
    },

    {
        .name = "secret",
        IN_CLUSTER(secret),
        .type = &type_secret,
        .default_text = VALUE_UNSET,
        .needs_restart = true,
        .help = "What the nodes sign their messages with; it is never sent. Every node needs the "
                "same one, long and random, as from `openssl rand -hex 32`.",
    },
    {
        .name = "ca",
        IN_CLUSTER(ca),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the certificates to trust for nodes' https addresses. When unset, "
                "the system's are trusted.",
    },
    {
        .name = "move_bandwidth",
        IN_CLUSTER(move_bandwidth),
        .type = &type_size_or_zero,
        .default_text = "32M",
        .range = {LOWEST_BANDWIDTH, HIGHEST_BANDWIDTH},
        .help = "The most bytes a second that each new node of a site copies from its old ones, "
                "unless the call that starts the move names another. 0 is no limit.",
    },
    {
        .name = "node_timeout",
        IN_CLUSTER(node_timeout),
        .type = &type_duration,
        .default_text = "2s",
        .range = {SECOND / 10, HOUR},
        .needs_restart = true,
        .help = "How long a node may leave heartbeats unanswered before it counts as silent. Every "
                "node needs the same value.",
    },
    {
        .name = "rebalance",
        IN_CLUSTER(rebalance),
        .type = &type_keyword,
        .default_text = "advise",
        .range = {.keywords = rebalance_modes},
        .help = "With `advise`, advice includes the moves that would help, and with `auto` they "
                "are carried out, one at a time. With `off`, none is proposed. Every node needs "
                "the same value.",
    },
    {
        .name = "rebalance_gain",
        IN_CLUSTER(rebalance_gain),
        .type = &type_percentage,
        .default_text = "20%",
        .help = "How much more traffic the cluster must be able to take after a move, for that to "
                "be proposed.",
    },
    {
        .name = "rebalance_load",
        IN_CLUSTER(rebalance_load),
        .type = &type_percentage,
        .default_text = "50%",
        .help =
            "How busy some node's workers or disk must be before a site is moved automatically.",
    },
    {
        .name = "rebalance_settle",
        IN_CLUSTER(rebalance_settle),
        .type = &type_duration,
        .default_text = "10m",
        .range = {SECOND, LONGEST_TIMEOUT},
        .help = "How long after any move no site is moved automatically. One that has been is left "
                "where it is for six times as long.",
    },
    {
        .name = "purge_log_size",
        IN_CLUSTER(purge_log_size),
        .type = &type_size,
        .default_text = "8M",
        .range = {KIB, 1024 * MIB},
        .needs_restart = true,
        .help = "How much of each node's recent purges to keep for nodes that have missed them. "
                "One that has missed more validates all that it has stored.",
    },
    {
        .name = "etcd",
        IN_CLUSTER(etcd.endpoints),
        .type = &type_parents,
        .default_text = VALUE_UNSET,
        .needs_restart = true,
        .help = "The members of an etcd 3.4 or later that keeps the cluster's state, as "
                "`http://HOST:PORT` or `https://HOST:PORT`. When unset, the first [node] keeps it.",
    },
    {
        .name = "etcd_prefix",
        IN_CLUSTER(etcd.prefix),
        .type = &type_target,
        .default_text = "/larder",
        .needs_restart = true,
        .help = "What the cluster's keys start with. Clusters that share an etcd need their own.",
    },
    {
        .name = "etcd_ca",
        IN_CLUSTER(etcd.ca),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the certificates to trust for an https etcd. When unset, the "
                "system's are trusted.",
    },
    {
        .name = "etcd_cert",
        IN_CLUSTER(etcd.cert),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the certificate to present to an etcd that asks for one.",
    },
    {
        .name = "etcd_key",
        IN_CLUSTER(etcd.key),
        .type = &type_readable_file,
        .default_text = VALUE_UNSET,
        .help = "A PEM file of the key to `etcd_cert`. When unset, the key is in that file.",
    },

    {
        .name = "address",
        IN_NODE(address),
        .type = &type_node_address,
        .required = true,
        .needs_restart = true,
        .help = "Where other nodes reach this one's `listen`, as `HOST:PORT` or `unix:/path`; or "
                "its `listen_tls`, as `https://HOST:PORT`.",
    },
    {
        .name = "admin",
        IN_NODE(admin),
        .type = &type_node_address,
        .required = true,
        .needs_restart = true,
        .help = "Where other nodes reach this one's admin port, in the same forms.",
    },
    {
        .name = "ram",
        IN_NODE(ram),
        .type = &type_size_or_zero,
        .default_text = "0",
        .range = {64 * KIB, LARGEST_SIZE},
        .help = "The node's `ram` under [cache], against which other nodes check the shares of its "
                "sites. With 0 they take it to be the same as their own.",
    },
};

const size_t setting_count = COUNT_OF(settings);
_Static_assert(COUNT_OF(settings) <= SETTINGS_LIMIT, "raise SETTINGS_LIMIT");

static const struct section_kind kinds[] = {
    {"server", SCOPE_SERVER, "[server]"},    {"cache", SCOPE_CACHE, "[cache]"},
    {"admin", SCOPE_ADMIN, "[admin]"},       {"defaults", SCOPE_DEFAULTS, "[defaults]"},
    {"site", SCOPE_SITE, "[site NAME]"},     {NULL, SCOPE_PATH, "[site NAME /PATTERN]"},
    {"cluster", SCOPE_CLUSTER, "[cluster]"}, {"node", SCOPE_NODE, "[node NAME]"},
};

const struct grammar config_grammar = {kinds, COUNT_OF(kinds), settings, COUNT_OF(settings),
                                       "larder.ini(5)"};
