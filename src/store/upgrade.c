#include "store/upgrade.h"

#include "store/disk/upgrade.h"
#include "store/housekeeper.h"

void store_freeze(struct store *store, struct buffer *pins)
{
    if (store->disk)
        disk_freeze(store->disk, pins);
    housekeeper_pause(store->housekeeper);
    if (store->state_dir)
        state_dir_freeze(store->state_dir);
}

void store_thaw(struct store *store)
{
    if (store->state_dir)
        state_dir_thaw(store->state_dir);
    housekeeper_resume(store->housekeeper);
    if (store->disk)
        disk_thaw(store->disk);
}

void store_hand_off(struct store *store)
{
    if (store->state_dir)
        state_dir_hand_off(store->state_dir);
    housekeeper_resume(store->housekeeper);
    if (store->disk)
        disk_hand_off(store->disk);
}

bool store_pin_bodies(struct store *store, struct span pins)
{
    return !store->disk || disk_pin_bodies(store->disk, pins);
}

void store_take_over(struct store *store)
{
    if (store->disk)
        disk_take_over(store->disk);
}

void store_unpin_bodies(struct store *store)
{
    if (store->disk)
        disk_unpin_bodies(store->disk);
}
