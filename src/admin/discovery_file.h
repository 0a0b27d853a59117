/* How larderctl finds a server on the same machine. While it runs, a server keeps a card in its
 * folder, readable by its user alone, with its admin address and token. It also links to the card
 * from that user's runtime folder. The card is locked, so one that a dead server left is ignored
 * and its token never goes to whoever has the port now. */
#pragma once

#include "base/buffer.h"

#define DISCOVERY_FILE "admin.json"

/* For the server. A zeroed card has not been published. */
struct discovery_file {
    struct buffer path;
    struct buffer link;
    int file;
    bool published;
};

/* Publishing again replaces the contents. Returns false with errno set. */
bool discovery_file_publish(struct discovery_file *discovery, const char *folder,
                            const char *address, const char *token);
void discovery_file_remove(struct discovery_file *discovery);

/* For clients. Each calls `found` for the cards of running servers. */
typedef void discovery_callback(void *context, const char *address, const char *token);
void discovery_file_read(const char *folder, discovery_callback *found, void *context);
void discovery_file_read_linked(discovery_callback *found, void *context);
