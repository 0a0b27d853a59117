/* What this node measures of itself and its sites. Rates are means that forget with the time
 * constant advice_window. A report is
 *
 *   {"ram", "disk", "cpus", "disks", "cpu", "rate", "forwarded", "fetches", "disk_hits",
 *    "disk_wait", "sites": {"shop": {"requests", "rate", "cacheable", "ram_hits", "disk_hits",
 *    "outdated", "fetches", "origin_wait", "profile": {"requests", "objects", "object_size",
 *    "alpha", "curve": [{"bytes", "hit_ratio"}]}}}}
 *
 * in which "requests" are totals, and other counts and the seconds spent are for each second. */
#pragma once

#include "base/json.h"
#include "proxy/proxy.h"

struct load_meter {
    struct proxy *proxy;
    struct timer timer;
    int64_t read;      /* steady microseconds */
    int64_t cpu_total; /* the workers' microseconds then */
    double seconds;    /* like all recent sums, this decays */
    double cpu_seconds;
};

void load_meter_init(struct load_meter *meter, struct loop *loop, struct proxy *proxy);
void load_meter_finish(struct load_meter *meter);

/* NULL if memory ran out. */
json_t *load_meter_report(struct load_meter *meter);
