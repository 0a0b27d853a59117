/* Measures the load on this node and its sites. Rates are exponential moving averages with the
 * time constant advice_window. A report is
 *
 *   {"ram", "disk", "cpus", "disks", "cpu", "rate", "forwarded", "fetches", "disk_hits",
 *    "disk_wait", "sites": {"shop": {"requests", "rate", "cacheable", "ram_hits", "disk_hits",
 *    "outdated", "fetches", "origin_wait", "profile": {"requests", "objects", "object_size",
 *    "alpha", "curve": [{"bytes", "hit_ratio"}]}}}}
 *
 * in which "requests" are totals, while other counts and the times spent are per second. */
#pragma once

#include "base/json.h"
#include "proxy/proxy.h"

struct load_meter {
    struct proxy *proxy;
    struct timer timer;
    int64_t read_at;   /* the last reading, in steady microseconds */
    int64_t cpu_total; /* the workers' CPU microseconds at that reading */
    double seconds;    /* a decaying sum of the time between readings */
    double cpu_seconds;
};

void load_meter_init(struct load_meter *meter, struct loop *loop, struct proxy *proxy);
void load_meter_finish(struct load_meter *meter);

/* NULL if memory ran out. */
json_t *load_meter_report(struct load_meter *meter);
