/* The file `purges`, which makes the sites' purge lists survive a restart: its format, which the
 * cluster's log shares, and its writer. It has a line "larder purges 1", and then one for each
 * purge,
 *
 *     CRC32 STAMP SITE KIND hard|soft HOST TEXT
 *
 * with the checksum, in hexadecimal, of what follows it, and the text percent-encoded.
 *
 * The file also notes how far the state directory's other files had come, so that a start can tell
 * if one of them is an old copy. A note is a purge of a site that cannot exist, such as
 * "/cache.mdb", which Larder 0.1 skips. */
#pragma once

#include "store/purges/purge_list.h"

#define PURGE_FILE_NAME "purges"

struct state_dir;

/* How far the file has come. The directory's other files keep a copy, which shows at the next start
 * whether the purge file has been put back to an earlier state, or is another server's. */
struct purge_file_position {
    int64_t identity; /* the stamp at which the file was first written; 0 with no disk tier */
    int64_t latest;   /* the stamp of the last purge that it has had */
};

/* Whether a file at `position` has had all the purges that one at `other` had. */
static inline bool purge_file_position_covers(struct purge_file_position position,
                                              struct purge_file_position other)
{
    return position.identity == other.identity && position.latest >= other.latest;
}

/* The format. `name` is the file's, since the cluster's log has the same header and lines. */

enum purge_file_health {
    PURGE_FILE_INTACT,  /* but for a last line cut short, which was never acknowledged */
    PURGE_FILE_DAMAGED, /* it is not known what was purged */
    PURGE_FILE_NEWER,   /* it is in a later format */
};

void purge_file_append_header(struct buffer *out, const char *name);
enum purge_file_health purge_file_take_header(struct span *text, const char *name);

void purge_line_append(struct buffer *out, struct span site, const struct purge *purge,
                       int64_t stamp);

/* Parses one line, without its LF. False if it is damaged. */
bool purge_line_parse(struct span line, struct span *site, struct purge *purge, uint64_t *stamp);

/* Calls `visit` for each line of a whole file, up to the first that is damaged. */
enum purge_file_health purge_file_parse(struct span text,
                                        void (*visit)(void *context, struct span site,
                                                      const struct purge *purge, int64_t stamp),
                                        void *context);

/* Whether a server can start with a file whose reading ended with the errno `error`, or 0. It can
 * if the file is missing or damaged. If it cannot, this says why in `errors`. */
bool purge_file_is_usable(const char *directory, const char *name, int error,
                          enum purge_file_health health, struct buffer *errors);

/* The writer, which is private to the store. */

struct purge_file {
    struct state_dir *state_dir; /* NULL if purges are not saved */
    struct purge_list *(*next_list)(void *context, struct purge_list *list);
    void *context;

    /* Under the lock. */
    pthread_mutex_t lock;
    struct buffer pending;             /* lines that are still to be written */
    int64_t latest;                    /* the stamp of the last purge added */
    struct purge_file_position synced; /* of the file, as it was last loaded or synced */
    int64_t cluster_log;               /* see store_note_cluster_log */

    /* For the thread that writes. */
    int64_t identity;
    int64_t oldest_disk_stamp; /* an older cache file may need purges that have been retired */
    size_t size;
    size_t rewritten_size; /* when it was last written whole */
    bool needs_rewrite;    /* the file may lack something, or end in half a line */

    /* What purge_file_load found. */
    bool was_missing;
    bool was_damaged;
    bool had_unknown_sites;
};

/* `next_list` gives the purge list of each site in turn, from NULL to NULL. */
void purge_file_init(struct purge_file *file, struct state_dir *state_dir,
                     struct purge_list *(*next_list)(void *context, struct purge_list *list),
                     void *context);
void purge_file_free(struct purge_file *file);

/* Any thread may call the next three. */

/* Adds the purge to a site's list, and queues its line. False if memory ran out. */
bool purge_file_add(struct purge_file *file, struct purge_list *list, const struct purge *purge);
void purge_file_note_cluster_log(struct purge_file *file, int64_t stamp);
struct purge_file_position purge_file_synced_position(struct purge_file *file);

/* The rest is for one thread at a time, and may block. */

/* Adds the file's purges to the lists. False, with a line in `errors`, if the file is in a newer
 * format or cannot be read. */
bool purge_file_load(struct purge_file *file, struct buffer *errors);

/* Prepares for the first write, which replaces the file. If that was damaged, every site is purged.
 * False if memory ran out. */
bool purge_file_start(struct purge_file *file, bool has_disk);

/* purge_file_add for every site. */
bool purge_file_add_to_all(struct purge_file *file, const struct purge *purge);

/* Writes and syncs what is queued. Returns 0 or an errno. */
int purge_file_write(struct purge_file *file);
