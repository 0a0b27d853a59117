/* The file by which larderctl finds a server on the same machine. A running server keeps its admin
 * address and token in its folder, readable only by its user, and links to the file from that
 * user's runtime folder. The server holds a lock on the file, so one that a dead server left is
 * ignored, and its token never goes to whoever has taken the port. */
#pragma once

#include "base/buffer.h"

#define DISCOVERY_FILE "admin.json"

/* For the server. A zeroed one has not been published. */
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

/* For larderctl. Each calls `found` for the file of each running server. */
typedef void discovery_callback(void *context, const char *address, const char *token);
void discovery_file_read(const char *folder, discovery_callback *found, void *context);
void discovery_file_read_linked(discovery_callback *found, void *context);
