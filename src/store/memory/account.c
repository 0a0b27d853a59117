#include "store/memory/account.h"

#include "base/mutex.h"

void account_charge(struct account *account, size_t bytes)
{
    mutex_lock(&account->lock);
    *account->total += bytes;
    account->used += bytes;
    mutex_unlock(&account->lock);
}

void account_refund(struct account *account, size_t bytes)
{
    ASSERT(bytes <= account->used);
    account_charge(account, -bytes);
}

void account_move(struct account *account, atomic_size_t *total)
{
    mutex_lock(&account->lock);
    *account->total -= account->used;
    account->total = total;
    *account->total += account->used;
    mutex_unlock(&account->lock);
}
