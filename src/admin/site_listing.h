/* Builds an answer that lists every site, a few sites in each turn of the loop. A thousand at once
 * would block the main loop, and with it the cluster's heartbeats, for a fifth of a second. */
#pragma once

#include "base/json.h"
#include "site/config.h"

struct admin;
struct call;

/* The members that come before "sites". */
typedef json_t *site_listing_head(const struct admin *admin);
typedef json_t *site_listing_item(const struct admin *admin, const struct site *site);

struct site_listing {
    site_listing_head *head;
    site_listing_item *item;
    struct generation *generation; /* that it lists; retained */
    size_t done;
    struct buffer text;
};

/* Answers the call with 200, at once or later. The whole answer describes one configuration. */
void site_listing_answer(struct call *call, site_listing_head *head, site_listing_item *item);

/* Harmless for a zeroed one. */
void site_listing_free(struct site_listing *listing);
