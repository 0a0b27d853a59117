#include "model/tenant.h"

#include <math.h>

#include "base/macros.h"

/* How near the two thresholds come, as a ratio, before what lies between them is interpolated. */
#define THRESHOLD_PRECISION 1.02

/* The admission threshold of a tier that holds whatever is requested most often for its size. */
struct threshold {
    double high; /* a threshold at which everything above it fits, */
    double low;  /* and one at which it does not */
    double part; /* of the objects between them that fit */
};

static double cacheable_rate(const struct model_tenant *tenant)
{
    return tenant->rate * (1 - tenant->uncacheable);
}

/* `threshold` is in requests a second for each byte. At 0 even an idle site has all it can use. */
static double wanted_bytes(const struct model_tenant *tenant, double threshold, bool bounded)
{
    if (bounded && tenant->least >= tenant->most)
        return tenant->least;
    double bytes = threshold > 0 ? popularity_bytes_above(tenant->popularity,
                                                          threshold / cacheable_rate(tenant))
                                 : tenant->popularity->bytes;
    return bounded ? MIN(MAX(bytes, tenant->least), tenant->most) : bytes;
}

static double total_wanted(const struct model_tenant *tenants, size_t count, double threshold,
                           bool bounded)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += wanted_bytes(&tenants[i], threshold, bounded);
    return sum;
}

/* The thresholds that keep nothing, and everything that is ever requested. */
static struct threshold widest_threshold(const struct model_tenant *tenants, size_t count)
{
    struct threshold cutoff = {.high = 1e-100, .low = INFINITY};
    for (size_t i = 0; i < count; i++) {
        const struct popularity *popularity = tenants[i].popularity;
        double rate = cacheable_rate(&tenants[i]);
        if (popularity->count == 0 || rate == 0)
            continue;
        cutoff.high = MAX(cutoff.high, 2 * rate * popularity->bins[0].density);
        cutoff.low = MIN(cutoff.low, rate * popularity->bins[popularity->count - 1].density / 2);
    }
    cutoff.low = MIN(MAX(cutoff.low, cutoff.high * 1e-40), cutoff.high);
    return cutoff;
}

static struct threshold find_threshold(const struct model_tenant *tenants, size_t count,
                                       double capacity, bool bounded)
{
    double overflows = total_wanted(tenants, count, 0, bounded);
    if (overflows <= capacity)
        return (struct threshold){0};
    struct threshold cutoff = widest_threshold(tenants, count);
    double fits = total_wanted(tenants, count, cutoff.high, bounded);
    double overflowing_threshold = 0;
    while (cutoff.high > cutoff.low * THRESHOLD_PRECISION) {
        double middle = sqrt(cutoff.low * cutoff.high);
        double total = total_wanted(tenants, count, middle, bounded);
        if (total <= capacity) {
            fits = total;
            cutoff.high = middle;
        } else {
            overflows = total;
            cutoff.low = overflowing_threshold = middle;
        }
    }
    cutoff.low = overflowing_threshold;
    cutoff.part = fits < capacity ? (capacity - fits) / (overflows - fits) : 0;
    return cutoff;
}

static double bytes_at(const struct model_tenant *tenant, const struct threshold *cutoff,
                       bool bounded)
{
    double certain = wanted_bytes(tenant, cutoff->high, bounded);
    return cutoff->part > 0
               ? certain + cutoff->part * (wanted_bytes(tenant, cutoff->low, bounded) - certain)
               : certain;
}

static double stated_ram(const struct model_placement *placement, double node_ram)
{
    return placement->sharing == SHARING_STATIC ? ram_amount_of(placement->ram, node_ram) : 0;
}

struct reservations {
    double stated;
    double unstated; /* how many sites have a partition of their own with no stated size */
    double minimums;
    bool has_pool;
    bool has_exclusive;
};

static struct reservations add_up_reservations(const struct model_tenant *tenants, size_t count,
                                               double ram, const struct model_placement *assignment)
{
    struct reservations sum = {0};
    for (size_t i = 0; i < count; i++) {
        const struct model_placement *placement = &assignment[tenants[i].site];
        bool pooled = placement->sharing == SHARING_DYNAMIC;
        sum.stated += stated_ram(placement, ram);
        sum.unstated += !pooled && stated_ram(placement, ram) == 0;
        sum.minimums += pooled ? ram_amount_of(placement->ram_min, ram) : 0;
        sum.has_pool |= pooled;
        sum.has_exclusive |= placement->sharing == SHARING_EXCLUSIVE;
    }
    return sum;
}

/* As in the server, the pool takes one of the equal shares of what is left, or more if its minimums
 * need that. */
static enum placement_error set_bounds(struct model_tenant *tenants, size_t count, double ram,
                                       const struct model_placement *assignment)
{
    struct reservations sum = add_up_reservations(tenants, count, ram, assignment);
    double left = MAX(ram - sum.stated, 0);
    double pool = sum.has_pool ? MIN(MAX(left / (sum.unstated + 1), sum.minimums), left) : 0;
    for (struct model_tenant *tenant = tenants; tenant < tenants + count; tenant++) {
        const struct model_placement *placement = &assignment[tenant->site];
        if (placement->sharing == SHARING_DYNAMIC) {
            double most = ram_amount_of(placement->ram_max, ram);
            tenant->least = ram_amount_of(placement->ram_min, ram);
            tenant->most = MAX(most > 0 ? most : pool, tenant->least);
        } else {
            double stated = stated_ram(placement, ram);
            tenant->least = tenant->most = stated > 0 ? stated : (left - pool) / sum.unstated;
        }
    }
    if (sum.has_exclusive && count > 1)
        return PLACEMENT_NOT_ALONE;
    bool starved = (sum.has_pool && pool < 1) || (sum.unstated > 0 && left - pool < 1);
    bool exceeded = sum.stated + sum.minimums > ram * (1 + 1e-9);
    return starved || exceeded ? PLACEMENT_OVERBOOKED : PLACEMENT_VALID;
}

enum placement_error tenants_divide(struct model_tenant *tenants, size_t count,
                                    const struct model_node *node,
                                    const struct model_placement *assignment)
{
    enum placement_error error = set_bounds(tenants, count, node->ram, assignment);
    struct threshold ram_cutoff = find_threshold(tenants, count, node->ram, true);
    struct threshold disk_cutoff = {0};
    if (node->disk > 0)
        disk_cutoff = find_threshold(tenants, count, node->disk, false);
    for (struct model_tenant *tenant = tenants; tenant < tenants + count; tenant++) {
        double on_disk = node->disk > 0 ? bytes_at(tenant, &disk_cutoff, false) : 0;
        tenant->ram = bytes_at(tenant, &ram_cutoff, true);
        tenant->in_ram = popularity_share_within(tenant->popularity, tenant->ram);
        tenant->kept = on_disk > tenant->ram ? popularity_share_within(tenant->popularity, on_disk)
                                             : tenant->in_ram;
    }
    return error;
}

struct request_mix tenant_mix(const struct model_tenant *tenant, double growth)
{
    double cacheable = 1 - tenant->uncacheable;
    double stale = popularity_stale_ratio(tenant->popularity, cacheable_rate(tenant) * growth);
    double current = cacheable * MIN(MAX(1 - stale, 0), 1);
    return (struct request_mix){
        .ram_hits = current * tenant->in_ram,
        .disk_hits = current * (tenant->kept - tenant->in_ram),
        .misses = cacheable - current * tenant->kept,
        .uncacheable = tenant->uncacheable,
    };
}
