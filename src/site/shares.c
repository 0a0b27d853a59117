#include "site/shares.h"

#include "site/values/types.h"

#define MOST_TERMS_SHOWN 12

struct reservations {
    uint64_t stated;   /* by static sites */
    uint64_t minimums; /* of shared sites */
    size_t unstated;   /* static sites without a share */
    bool has_pool;
};

bool node_sites_list(struct node_sites *node, const struct config *config, size_t index,
                     struct memory_pool *pool)
{
    const struct site **sites =
        memory_pool_allocate(pool, config->site_count, sizeof(struct site *));
    *node = (struct node_sites){.sites = sites, .ram = config->cache.ram};
    for (size_t i = 0; sites && i < config->site_count; i++) {
        if (node_set_has(placement_nodes(&config->sites[i].placement), index))
            sites[node->count++] = &config->sites[i];
    }
    const struct cluster_settings *cluster = &config->cluster;
    if (cluster->node_count > 0)
        node->name = cluster->nodes[index].name;
    if (index != cluster->self && cluster->nodes[index].ram > 0)
        node->ram = cluster->nodes[index].ram;
    return sites != NULL;
}

static uint64_t bytes_of(struct share share, uint64_t ram)
{
    return share.is_fraction ? (uint64_t)((double)ram * (double)share.amount / SHARE_WHOLE)
                             : share.amount;
}

/* The RAM that the site must get: its static share, or its minimum in the pool. */
static uint64_t reserved_for(const struct site *site, uint64_t ram)
{
    return bytes_of(site->partition == PARTITION_STATIC ? site->ram : site->ram_min, ram);
}

static struct reservations add_up(const struct node_sites *node)
{
    struct reservations reservations = {0};
    for (size_t i = 0; i < node->count; i++) {
        const struct site *site = node->sites[i];
        uint64_t reserved = MIN(reserved_for(site, node->ram), UINT64_MAX / node->count);
        if (site->partition == PARTITION_SHARED) {
            reservations.has_pool = true;
            reservations.minimums += reserved;
        } else if (site->partition == PARTITION_STATIC && site->ram.amount > 0) {
            reservations.stated += reserved;
        } else {
            reservations.unstated++;
        }
    }
    return reservations;
}

static const char *size_text(struct config_errors *errors, uint64_t bytes)
{
    struct buffer text = {0};
    type_size.format(&bytes, NULL, &text);
    return errors_phrase(errors, &text);
}

/* "node a", or in no cluster `otherwise`. */
static const char *node_text(const struct node_sites *node, struct config_errors *errors,
                             const char *otherwise)
{
    return node->name ? errors_format(errors, "node %s", node->name) : otherwise;
}

/* "512M (shop) + 600M (blog) = 1112M". Returns the last site that has a term. */
static const struct site *append_sum(const struct node_sites *node, struct config_errors *errors,
                                     struct buffer *sum, uint64_t total)
{
    const struct site *last = NULL;
    size_t terms = 0;
    for (size_t i = 0; i < node->count; i++) {
        const struct site *site = node->sites[i];
        uint64_t reserved = reserved_for(site, node->ram);
        if (reserved == 0)
            continue;
        last = site;
        if (terms++ < MOST_TERMS_SHOWN)
            buffer_printf(sum, "%s%s (%s%s)", terms > 1 ? " + " : "", size_text(errors, reserved),
                          site->partition == PARTITION_SHARED ? "ram_min of " : "", site->name);
    }
    if (terms > MOST_TERMS_SHOWN)
        buffer_printf(sum, " + %zu more", terms - MOST_TERMS_SHOWN);
    buffer_printf(sum, " = %s", size_text(errors, total));
    return last;
}

static void check_sum(const struct node_sites *node, struct config_errors *errors)
{
    struct reservations reservations = add_up(node);
    uint64_t total = reservations.stated + reservations.minimums;
    bool others_need_some =
        reservations.unstated > 0 || (reservations.has_pool && reservations.minimums == 0);
    /* Each percentage is rounded down, and the odd bytes are of no use to anybody. */
    if (total <= node->ram && node->ram - total < node->count)
        total = node->ram;
    if (total < node->ram || (total == node->ram && !others_need_some))
        return;
    struct buffer sum = {0};
    const struct site *last = append_sum(node, errors, &sum, total);
    errors_add(errors, last->share_source, last->partition == PARTITION_SHARED ? "ram_min" : "ram",
               total > node->ram ? "the shares add up to %s, but %s has %s"
                                 : "the shares add up to %s, which leaves none of %s's "
                                   "%s for the other sites",
               errors_phrase(errors, &sum), node_text(node, errors, "the cache"),
               size_text(errors, node->ram));
}

static bool check_exclusive(const struct node_sites *node, struct config_errors *errors)
{
    for (size_t i = 0; node->count > 1 && i < node->count; i++) {
        const struct site *site = node->sites[i];
        if (site->partition != PARTITION_EXCLUSIVE)
            continue;
        errors_add(errors, site->share_source, "partition",
                   "the site %s is exclusive, so it cannot share %s with %s; for a fixed share "
                   "beside other sites, use static",
                   errors_quote(errors, span_of(site->name)), node_text(node, errors, "a node"),
                   errors_quote(errors, span_of(node->sites[i == 0]->name)));
        return false;
    }
    return true;
}

static void check_bounds(const struct site *site, uint64_t ram, struct config_errors *errors)
{
    uint64_t minimum = bytes_of(site->ram_min, ram);
    uint64_t maximum = bytes_of(site->ram_max, ram);
    if (site->partition == PARTITION_SHARED && site->ram_max.amount > 0 && minimum > maximum)
        errors_add(errors, site->share_source, "ram_min", "%s is more than ram_max, which is %s",
                   size_text(errors, minimum), size_text(errors, maximum));
}

void shares_check(const struct node_sites *node, struct config_errors *errors)
{
    for (size_t i = 0; i < node->count; i++)
        check_bounds(node->sites[i], node->ram, errors);
    bool alone = node->count == 1 && node->sites[0]->partition == PARTITION_EXCLUSIVE;
    if (!alone && check_exclusive(node, errors))
        check_sum(node, errors);
}

/* The pool takes one of the equal shares of what is left, or more if its minimums need that. */
uint64_t shares_divide(const struct node_sites *node, struct site_quota *quotas)
{
    uint64_t ram = node->ram;
    struct reservations reservations = add_up(node);
    uint64_t left = ram - MIN(reservations.stated, ram);
    uint64_t pool = reservations.has_pool
                        ? MIN(MAX(left / (reservations.unstated + 1), reservations.minimums), left)
                        : 0;
    uint64_t equal_share = (left - pool) / MAX(reservations.unstated, 1);
    for (size_t i = 0; i < node->count; i++) {
        const struct site *site = node->sites[i];
        uint64_t reserved = reserved_for(site, ram);
        if (site->partition == PARTITION_SHARED) {
            uint64_t cap = site->ram_max.amount > 0 ? bytes_of(site->ram_max, ram) : pool;
            quotas[i] = (struct site_quota){true, reserved, MIN(cap, pool), site->disk};
        } else {
            bool stated = site->partition == PARTITION_STATIC && site->ram.amount > 0;
            quotas[i] = (struct site_quota){false, 0, stated ? reserved : equal_share, site->disk};
        }
    }
    return pool;
}
