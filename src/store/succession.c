#include "store/succession.h"

#include "store/disk/loans.h"
#include "store/housekeeper.h"

void store_lend(struct store *store, struct buffer *loans)
{
    if (store->disk)
        disk_lend(store->disk, loans);
    housekeeper_hold(store->housekeeper);
    if (store->state)
        state_lend(store->state);
}

void store_reclaim(struct store *store)
{
    if (store->state)
        state_reclaim(store->state);
    housekeeper_let_go(store->housekeeper);
    if (store->disk)
        disk_reclaim(store->disk);
}

void store_surrender(struct store *store)
{
    if (store->state)
        state_surrender(store->state);
    housekeeper_let_go(store->housekeeper);
    if (store->disk)
        disk_surrender(store->disk);
}

bool store_borrow(struct store *store, struct span loans)
{
    return !store->disk || disk_borrow(store->disk, loans);
}

void store_take_over(struct store *store)
{
    if (store->disk)
        disk_take_over(store->disk);
}

void store_end_loans(struct store *store)
{
    if (store->disk)
        disk_end_loans(store->disk);
}
