#include "site/shares.h"

#include "site/values/value.h"

#define MOST_TERMS_SHOWN 12

struct claims {
    uint64_t stated;   /* by static sites */
    uint64_t minimums; /* of shared sites */
    size_t unstated;   /* static sites without a share */
    bool has_pool;
};

bool tenancy_of_node(struct tenancy *tenancy, const struct config *config, size_t node,
                     struct memory_pool *pool)
{
    const struct site **sites =
        memory_pool_allocate(pool, config->site_count, sizeof(struct site *));
    *tenancy = (struct tenancy){.sites = sites, .ram = config->cache.ram};
    for (size_t i = 0; sites && i < config->site_count; i++) {
        if (node_set_has(placement_holders(&config->sites[i].placement), node))
            sites[tenancy->count++] = &config->sites[i];
    }
    const struct cluster_settings *cluster = &config->cluster;
    if (cluster->node_count > 0)
        tenancy->node = cluster->nodes[node].name;
    if (node != cluster->self && cluster->nodes[node].ram > 0)
        tenancy->ram = cluster->nodes[node].ram;
    return sites != NULL;
}

static uint64_t bytes_of(struct share share, uint64_t ram)
{
    return share.is_fraction ? (uint64_t)((double)ram * (double)share.amount / SHARE_WHOLE)
                             : share.amount;
}

/* What the site insists on. */
static uint64_t claim_of(const struct site *site, uint64_t ram)
{
    return bytes_of(site->partition == PARTITION_STATIC ? site->ram : site->ram_min, ram);
}

static struct claims add_up(const struct tenancy *tenancy)
{
    struct claims claims = {0};
    for (size_t i = 0; i < tenancy->count; i++) {
        const struct site *site = tenancy->sites[i];
        uint64_t claim = MIN(claim_of(site, tenancy->ram), UINT64_MAX / tenancy->count);
        if (site->partition == PARTITION_SHARED) {
            claims.has_pool = true;
            claims.minimums += claim;
        } else if (site->partition == PARTITION_STATIC && site->ram.amount > 0) {
            claims.stated += claim;
        } else {
            claims.unstated++;
        }
    }
    return claims;
}

static const char *size_text(struct faults *faults, uint64_t bytes)
{
    struct buffer text = {0};
    type_size.format(&bytes, NULL, &text);
    return faults_phrase(faults, &text);
}

/* "node a", or in no cluster `otherwise`. */
static const char *node_text(const struct tenancy *tenancy, struct faults *faults,
                             const char *otherwise)
{
    struct buffer text = {0};
    if (!tenancy->node)
        return otherwise;
    buffer_printf(&text, "node %s", tenancy->node);
    return faults_phrase(faults, &text);
}

/* "512M (shop) + 600M (blog) = 1112M". Returns the last site that has a term. */
static const struct site *append_sum(const struct tenancy *tenancy, struct faults *faults,
                                     struct buffer *sum, uint64_t total)
{
    const struct site *last = NULL;
    size_t terms = 0;
    for (size_t i = 0; i < tenancy->count; i++) {
        const struct site *site = tenancy->sites[i];
        uint64_t claim = claim_of(site, tenancy->ram);
        if (claim == 0)
            continue;
        last = site;
        if (terms++ < MOST_TERMS_SHOWN)
            buffer_printf(sum, "%s%s (%s%s)", terms > 1 ? " + " : "", size_text(faults, claim),
                          site->partition == PARTITION_SHARED ? "ram_min of " : "", site->name);
    }
    if (terms > MOST_TERMS_SHOWN)
        buffer_printf(sum, " + %zu more", terms - MOST_TERMS_SHOWN);
    buffer_printf(sum, " = %s", size_text(faults, total));
    return last;
}

static void check_sum(const struct tenancy *tenancy, struct faults *faults)
{
    struct claims claims = add_up(tenancy);
    uint64_t total = claims.stated + claims.minimums;
    bool others_need_some = claims.unstated > 0 || (claims.has_pool && claims.minimums == 0);
    /* Each percentage is rounded down, and the odd bytes are of no use to anybody. */
    if (total <= tenancy->ram && tenancy->ram - total < tenancy->count)
        total = tenancy->ram;
    if (total < tenancy->ram || (total == tenancy->ram && !others_need_some))
        return;
    struct buffer sum = {0};
    const struct site *last = append_sum(tenancy, faults, &sum, total);
    faults_add(faults, last->share_source, last->partition == PARTITION_SHARED ? "ram_min" : "ram",
               total > tenancy->ram ? "the shares add up to %s, but %s has %s"
                                    : "the shares add up to %s, which leaves none of %s's "
                                      "%s for the other sites",
               faults_phrase(faults, &sum), node_text(tenancy, faults, "the cache"),
               size_text(faults, tenancy->ram));
}

static bool check_exclusive(const struct tenancy *tenancy, struct faults *faults)
{
    for (size_t i = 0; tenancy->count > 1 && i < tenancy->count; i++) {
        const struct site *site = tenancy->sites[i];
        if (site->partition != PARTITION_EXCLUSIVE)
            continue;
        faults_add(faults, site->share_source, "partition",
                   "the site %s is exclusive, so it cannot share %s with %s; for a fixed share "
                   "beside other sites, use static",
                   faults_quote(faults, span_of(site->name)), node_text(tenancy, faults, "a node"),
                   faults_quote(faults, span_of(tenancy->sites[i == 0]->name)));
        return false;
    }
    return true;
}

static void check_bounds(const struct site *site, uint64_t ram, struct faults *faults)
{
    uint64_t minimum = bytes_of(site->ram_min, ram);
    uint64_t maximum = bytes_of(site->ram_max, ram);
    if (site->partition == PARTITION_SHARED && site->ram_max.amount > 0 && minimum > maximum)
        faults_add(faults, site->share_source, "ram_min", "%s is more than ram_max, which is %s",
                   size_text(faults, minimum), size_text(faults, maximum));
}

void shares_check(const struct tenancy *tenancy, struct faults *faults)
{
    for (size_t i = 0; i < tenancy->count; i++)
        check_bounds(tenancy->sites[i], tenancy->ram, faults);
    bool alone = tenancy->count == 1 && tenancy->sites[0]->partition == PARTITION_EXCLUSIVE;
    if (!alone && check_exclusive(tenancy, faults))
        check_sum(tenancy, faults);
}

/* The pool takes one of the equal shares of what is left, or more if its minimums need that. */
uint64_t shares_allot(const struct tenancy *tenancy, struct allotment *allotments)
{
    uint64_t ram = tenancy->ram;
    struct claims claims = add_up(tenancy);
    uint64_t left = ram - MIN(claims.stated, ram);
    uint64_t pool =
        claims.has_pool ? MIN(MAX(left / (claims.unstated + 1), claims.minimums), left) : 0;
    uint64_t equal_share = (left - pool) / MAX(claims.unstated, 1);
    for (size_t i = 0; i < tenancy->count; i++) {
        const struct site *site = tenancy->sites[i];
        uint64_t claim = claim_of(site, ram);
        if (site->partition == PARTITION_SHARED) {
            uint64_t cap = site->ram_max.amount > 0 ? bytes_of(site->ram_max, ram) : pool;
            allotments[i] = (struct allotment){true, claim, MIN(cap, pool), site->disk};
        } else {
            bool stated = site->partition == PARTITION_STATIC && site->ram.amount > 0;
            allotments[i] = (struct allotment){false, 0, stated ? claim : equal_share, site->disk};
        }
    }
    return pool;
}
