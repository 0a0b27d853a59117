#include "proxy/warming/budget.h"

#include <stdlib.h>

struct site_allowance {
    struct warming_budget *budget;
    uint64_t tenant_seed;
    size_t jobs;
    size_t used;
    LIST_ENTRY(site_allowance) link;
};

bool allowance_open(struct allowance *allowance, struct warming_budget *budget,
                    uint64_t tenant_seed)
{
    struct site_allowance *site = LIST_FIRST(&budget->sites);
    while (site && site->tenant_seed != tenant_seed)
        site = LIST_NEXT(site, link);
    if (!site && (site = malloc(sizeof *site))) {
        *site = (struct site_allowance){.budget = budget, .tenant_seed = tenant_seed};
        LIST_INSERT_HEAD(&budget->sites, site, link);
    }
    if (site)
        site->jobs++;
    *allowance = (struct allowance){.site = site};
    return site != NULL;
}

void allowance_close(struct allowance *allowance)
{
    struct site_allowance *site = allowance->site;
    if (!site)
        return;
    allowance_give_back(allowance, allowance->used);
    if (--site->jobs > 0)
        return;
    LIST_REMOVE(site, link);
    free(site);
}

bool allowance_take(struct allowance *allowance, size_t size)
{
    struct site_allowance *site = allowance->site;
    if (site->used + size + site->budget->used + size > WARMING_BUDGET)
        return false;
    allowance->used += size;
    site->used += size;
    site->budget->used += size;
    return true;
}

void allowance_give_back(struct allowance *allowance, size_t size)
{
    allowance->used -= size;
    allowance->site->used -= size;
    allowance->site->budget->used -= size;
}
