#include "store/memory/account.h"

void account_charge(struct account *account, size_t bytes)
{
    pthread_mutex_lock(&account->lock);
    *account->total += bytes;
    account->used += bytes;
    pthread_mutex_unlock(&account->lock);
}

void account_refund(struct account *account, size_t bytes)
{
    account_charge(account, -bytes);
}

void account_move(struct account *account, atomic_size_t *total)
{
    pthread_mutex_lock(&account->lock);
    *account->total -= account->used;
    account->total = total;
    *account->total += account->used;
    pthread_mutex_unlock(&account->lock);
}
