/* Looks a request up on disk without blocking its worker. The worker gathers the loads of one turn
 * of its loop and hands them to a reader thread together, so that a busy server pays for few
 * wake-ups. Every function here runs on the worker's own thread. */
#pragma once

#include "rules/vary.h"
#include "store/disk/disk.h"

struct disk_load {
    /* The result, valid once `done` is true. */
    bool done;
    struct object *object; /* the variant that suits, or NULL */
    bool known;            /* the key has some variant */
    uint64_t version;      /* the site_disk_key_version at the time of the read */
    struct vary_matcher matcher;

    /* The rest is private. */
    struct task *wake; /* NULL once nobody waits for it */
    struct site_disk *site;
    struct span key;
    struct request request;
    struct buffer storage;
    char first_storage[];
};

/* One worker's loads. */
struct disk_loader;

struct disk_loader *disk_loader_create(struct disk *disk, struct loop *loop);

/* Call once the loop has stopped and every load has been released. Waits for the reader threads. */
void disk_loader_destroy(struct disk_loader *loader);

/* Copies the key and the request, and posts `wake` when done. NULL if memory ran out. */
struct disk_load *disk_load_start(struct disk_loader *loader, struct site_disk *site,
                                  struct span key, const struct request *request,
                                  struct task *wake);

/* The same for one variant, whichever requests it serves. */
struct disk_load *disk_load_start_variant(struct disk_loader *loader, struct site_disk *site,
                                          struct span key, struct span variant, struct task *wake);

/* May be called before the load is done. Accepts NULL. */
void disk_load_release(struct disk_load *load);
