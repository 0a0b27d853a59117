/* The one way in which the configuration changes: validate the file and the overrides as a whole,
 * store the overrides, and put the result in force. A change that fails at any step leaves all as
 * it was. Main thread only.
 *
 * The file must also be valid alone, so that setting overrides aside always leads to a server that
 * starts. */
#pragma once

#include "proxy/proxy.h"
#include "site/review/review.h"

/* A zeroed control has no file, and refuses to reload. */
struct control {
    const char *path;
    struct proxy *proxy;

    /* What the configuration in force was made from. */
    struct document file;
    json_t *overrides;
    struct layers layers;
    struct review review; /* its warnings and notes */
    bool unsaved;         /* sites were set aside before there was a proxy to store that */
    bool took_stored;     /* the last reload applied overrides that somebody else had stored */

    void (*reloaded)(void *context); /* or NULL */
    void *context;
};

enum control_result {
    CONTROL_DONE,
    CONTROL_INVALID,
    CONTROL_CONFLICT, /* somebody else has replaced the stored overrides */
    CONTROL_FAILED,   /* valid, but it could not be stored or applied */
};

/* Reads the file and the stored overrides into a zeroed control. Writes nothing and takes no lock,
 * so it also serves to check a running server's file. `path` is borrowed. `set_aside` lists sites
 * whose overrides are to be kept but not applied, from now on. */
struct config *control_load(struct control *control, const char *path, struct span set_aside,
                            struct faults *faults);

/* Whether the overrides in the folder are still those that control_load found. */
bool control_is_current(const struct control *control, const struct config *config);

/* Puts the first configuration in force, and takes it over either way. */
bool control_start(struct control *control, struct proxy *proxy, struct config *config,
                   struct buffer *errors);
void control_free(struct control *control);

/* Replaces all overrides, taking the value over. NULL stands for an edit that has added faults. */
enum control_result control_change(struct control *control, json_t *overrides,
                                   struct faults *faults);

/* Whether control_change would find these overrides valid. */
bool control_check(const struct control *control, json_t *overrides, struct faults *faults);

/* Reads the file and the stored overrides again, and logs how that went. */
enum control_result control_reload(struct control *control, struct span set_aside,
                                   struct faults *faults);
