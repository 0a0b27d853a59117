#include "admin/site_listing.h"

#include "admin/private.h"

#define SITES_PER_TURN 16

/* How jansson ends an object whose last member is an empty array. */
#define EMPTY_ENDING "]\n}"

void site_listing_free(struct site_listing *listing)
{
    generation_release(listing->generation);
    buffer_free(&listing->text);
    listing->generation = NULL;
}

static void begin(struct site_listing *listing, const struct admin *admin)
{
    site_listing_free(listing);
    listing->generation = generation_retain(admin->node.proxy->generation);
    listing->done = 0;
    json_t *head = listing->head(admin);
    json_put(&head, "sites", json_array());
    json_append(&listing->text, head, JSON_INDENT(2));
    json_decref(head);
    if (!listing->text.failed)
        listing->text.length -= strlen(EMPTY_ENDING);
}

static void add_site(struct site_listing *listing, const struct admin *admin)
{
    struct buffer lines = {0};
    json_t *item = listing->item(admin, &listing->generation->config->sites[listing->done]);
    json_append(&lines, item, JSON_INDENT(2));
    json_decref(item);
    if (listing->done++ > 0)
        buffer_append_char(&listing->text, ',');
    for (struct span rest = buffer_span(&lines); rest.length > 0;) {
        buffer_append(&listing->text, SPAN("\n    "));
        buffer_append(&listing->text, span_cut(&rest, '\n'));
    }
    listing->text.failed |= lines.failed;
    buffer_free(&lines);
}

static void continue_listing(struct call *call)
{
    struct site_listing *listing = &call->listing;
    size_t left = SITES_PER_TURN;
    /* The configuration has changed, so the listing starts again. It then runs in one turn, or a
     * series of changes could put it off for ever. */
    if (listing->generation != call->admin->node.proxy->generation) {
        begin(listing, call->admin);
        left = SIZE_MAX;
    }
    size_t count = listing->generation->config->site_count;
    for (; left > 0 && listing->done < count; left--)
        add_site(listing, call->admin);
    if (listing->done < count) {
        task_post(call_defer(call, continue_listing));
        return;
    }
    buffer_append(&listing->text, count > 0 ? SPAN("\n  ") : SPAN(""));
    buffer_append(&listing->text, SPAN(EMPTY_ENDING "\n"));
    call_answer_text(call, 200, JSON_TYPE, &listing->text);
}

void site_listing_answer(struct call *call, site_listing_head *head, site_listing_item *item)
{
    call->listing = (struct site_listing){.head = head, .item = item};
    begin(&call->listing, call->admin);
    continue_listing(call);
}
