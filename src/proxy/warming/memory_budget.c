#include "proxy/warming/memory_budget.h"

#include <stdlib.h>

#include "base/assert.h"

struct site_budget {
    struct warming_budget *budget;
    uint64_t tenant_seed;
    size_t jobs;
    size_t used;
    LIST_ENTRY(site_budget) link;
};

bool budget_share_open(struct budget_share *share, struct warming_budget *budget,
                       uint64_t tenant_seed)
{
    struct site_budget *site = LIST_FIRST(&budget->sites);
    while (site && site->tenant_seed != tenant_seed)
        site = LIST_NEXT(site, link);
    if (!site && (site = malloc(sizeof *site))) {
        *site = (struct site_budget){.budget = budget, .tenant_seed = tenant_seed};
        LIST_INSERT_HEAD(&budget->sites, site, link);
    }
    if (site)
        site->jobs++;
    *share = (struct budget_share){.site = site};
    return site != NULL;
}

void budget_share_close(struct budget_share *share)
{
    struct site_budget *site = share->site;
    if (!site)
        return;
    budget_share_give_back(share, share->used);
    if (--site->jobs > 0)
        return;
    ASSERT(site->used == 0);
    LIST_REMOVE(site, link);
    free(site);
}

bool budget_share_take(struct budget_share *share, size_t size)
{
    struct site_budget *site = share->site;
    if (site->used + size + site->budget->used + size > WARMING_BUDGET)
        return false;
    share->used += size;
    site->used += size;
    site->budget->used += size;
    return true;
}

void budget_share_give_back(struct budget_share *share, size_t size)
{
    ASSERT(size <= share->used);
    share->used -= size;
    share->site->used -= size;
    share->site->budget->used -= size;
}
