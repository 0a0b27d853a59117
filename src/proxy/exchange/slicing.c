#include "proxy/exchange/slicing.h"

#include "proxy/exchange/steps.h"
#include "rules/partial.h"

static void change_key(struct exchange *exchange, struct range slice)
{
    struct errand *errand = &exchange->errand;
    exchange->key.length = key_url(buffer_span(&exchange->key)).length;
    errand->slice = slice;
    if (errand_has_slice(errand))
        key_append_slice(&exchange->key, slice);
    errand->key = key_of(errand->tenant->seed, buffer_span(&exchange->key));
    exchange->loads = exchange->waits = 0;
    forget_stale(exchange);
    forget_load(exchange);
}

static void look_again(struct exchange *exchange, int64_t now)
{
    reply_free(&exchange->reply);
    reply_init(&exchange->reply);
    exchange->status = (struct cache_status){0};
    if (exchange->key.failed)
        reply_with_fault(exchange, OUT_OF_MEMORY);
    else
        look_up(exchange, now);
}

void slicing_look_up(struct exchange *exchange, struct range slice, int64_t now)
{
    change_key(exchange, slice);
    look_again(exchange, now);
}

void slicing_give_up(struct exchange *exchange)
{
    change_key(exchange, (struct range){0});
    exchange->slicing.given_up = true;
}

void slicing_drop_all(const struct exchange *exchange)
{
    struct purge purge = purge_of_key(exchange->errand.key.text);
    shelf_purge(exchange->errand.tenant->shelf, &purge);
}

/* Whether no other slice would be stored either. */
static bool forbids_storing(enum refusal refusal)
{
    return refusal != REFUSAL_NONE && refusal != REFUSAL_NO_ROOM &&
           refusal != REFUSAL_INVALIDATED && refusal != REFUSAL_RANGE;
}

/* The response still answers what lies within it. The next requests go as they were sent. */
static void give_up_as_unshareable(struct exchange *exchange, int64_t now)
{
    const struct errand *errand = &exchange->errand;
    slicing_give_up(exchange);
    struct board *board = errand_lock_board(errand);
    board_note_sharing(board, errand->key, errand_names_user(errand), false, now);
    board_unlock(board);
}

/* The first slice tells the total, from which the client's request is answered. */
static void turn_to_first_slice(struct exchange *exchange, int64_t now)
{
    if (exchange->slicing.moves > 0) /* a stored slice gave a total that no longer holds */
        slicing_drop_all(exchange);
    slicing_look_up(exchange, slice_at(0, exchange->errand.demand.policy->slice), now);
}

bool slicing_turns_from(struct exchange *exchange, const struct outcome *outcome, int64_t now)
{
    const struct object *object = outcome->object;
    if (status_leaves_slices(outcome->origin_status)) {
        slicing_give_up(exchange); /* as the fetch has */
        return false;
    }
    if (exchange->slicing.is_piece || (object->status != 206 && object->status != 416))
        return false;
    if (object->status == 416 && exchange->errand.slice.start > 0) {
        turn_to_first_slice(exchange, now);
        return true;
    }
    if (object->status == 206 && forbids_storing(outcome->refusal)) {
        give_up_as_unshareable(exchange, now);
        return false;
    }
    struct fields fields = object_fields(object);
    if (object->status == 206 &&
        slice_is_sound(exchange->errand.slice, &fields, object_progress(object).length))
        return false;
    slicing_give_up(exchange);
    look_again(exchange, now);
    return true;
}
