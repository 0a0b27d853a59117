/* The store's part in an upgrade, in which the folder passes from one process to the next.
 * Main thread only. */
#pragma once

#include "store/store.h"

/* For the old process, whose workers stand still from store_freeze until one of the two after it.
 */

/* Writes all that is queued, and then holds up whoever would write more. `pins` gets a line of
 * text that names the bodies on disk which clients are still reading. */
void store_freeze(struct store *store, struct buffer *pins);

/* The successor has failed and is gone. */
void store_thaw(struct store *store);

/* For good. Nothing more is written to the folder, and only the loans are read from it. */
void store_hand_off(struct store *store);

/* For the new process. */

/* Before store_recover. Until store_take_over no object on disk is changed, so that the old process
 * can go on if this one fails, and until store_unpin_bodies those bodies stay even if they are
 * evicted or purged. False if memory ran out. */
bool store_pin_bodies(struct store *store, struct span pins);
void store_take_over(struct store *store);
void store_unpin_bodies(struct store *store);
