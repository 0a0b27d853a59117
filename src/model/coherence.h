/* What it costs never to serve an outdated copy: Nikolov, "Effects of the coherency on the
 * Performance of the Web Cache Proxy Server". */
#pragma once

/* One object's life in the cache. It stays for an Erlang time of mean shape / rate. */
struct coherence_object {
    double rate; /* of requests */
    double change_rate;
    double evict_shape;
    double evict_rate;
    double cacheable; /* the share of requests that can be cached at all */
};

/* The paper's network of queues. The proxy and the origin send alike. */
struct coherence_network {
    double lookup_time;       /* at the proxy, for every request */
    double origin_time;       /* at the origin, to begin a response */
    double origin_other_rate; /* requests that reach the origin from elsewhere */
    double size;              /* of a response */
    double buffer;            /* a server sends this much at a time */
    double buffer_time;       /* for each buffer, plus its bytes at `server_speed` */
    double server_speed;
    double origin_bandwidth;
    double client_bandwidth;
    double round_trip; /* between the proxy and the origin */
};

enum coherence_protocol {
    PROTOCOL_NONE,       /* a copy is served until it is evicted */
    PROTOCOL_INVALIDATE, /* the origin reports each change */
    PROTOCOL_VALIDATE,   /* each use is checked with the origin */
};

struct coherence_forecast {
    double hit_ratio;
    double stale_ratio; /* requests that get an outdated copy */
    double origin_rate;
    double response_time; /* INFINITY if a queue is saturated */
};

struct coherence_forecast coherence_forecast(const struct coherence_object *object,
                                             const struct coherence_network *network,
                                             enum coherence_protocol protocol);
