/* Every change of configuration goes through here. The manager validates the file and the overrides
 * as a whole, stores the overrides, and starts a generation. A change that fails at any step leaves
 * the previous configuration in force. Main thread only.
 *
 * The file must also be valid alone, so that setting overrides aside always leads to a server that
 * starts. */
#pragma once

#include "proxy/config/purge_on_change.h"
#include "site/review/review.h"

/* A zeroed manager has no file, and refuses to reload. */
struct config_manager {
    const char *path;
    struct proxy *proxy;

    /* What the configuration in force was made from. */
    struct document file;
    json_t *overrides;
    struct layers layers;
    struct review review;    /* its warnings and notes */
    bool unsaved;            /* --set-aside has changed the overrides, which are not yet saved */
    bool overrides_replaced; /* the last reload applied a restored overrides.json */

    struct provenance_record provenance;

    void (*reloaded)(void *context); /* called after each successful reload; or NULL */
    void *context;
};

enum change_result {
    CHANGE_DONE,
    CHANGE_INVALID,
    CHANGE_CONFLICT, /* somebody else has replaced the stored overrides */
    CHANGE_FAILED,   /* valid, but it could not be stored or applied */
};

/* Reads the file and the stored overrides into a zeroed manager. It writes nothing and takes no
 * lock, so it can also check a running server's file. `path` is borrowed. `set_aside` lists the
 * sites whose overrides are to be kept but not applied. */
struct config *config_manager_load(struct config_manager *manager, const char *path,
                                   struct span set_aside, struct config_errors *errors);

/* Whether the stored overrides are still those that config_manager_load found. */
bool config_manager_is_current(const struct config_manager *manager, const struct config *config);

/* Puts the first configuration in force, and takes it over either way. */
bool config_manager_start(struct config_manager *manager, struct proxy *proxy,
                          struct config *config, struct buffer *error_text);
void config_manager_free(struct config_manager *manager);

/* Purges what earlier runs stored and the first configuration would not have. Call it once, before
 * any worker starts and after the cluster has, since other nodes may have to be told. False if
 * memory ran out, and then the server must not serve. */
bool config_manager_purge_at_start(struct config_manager *manager);

/* Replaces all overrides, and takes the value over. NULL means that the edit which was to make the
 * value has failed and added to `errors`. */
enum change_result config_manager_change(struct config_manager *manager, json_t *overrides,
                                         struct config_errors *errors);

/* Whether config_manager_change would find these overrides valid. */
bool config_manager_check(const struct config_manager *manager, json_t *overrides,
                          struct config_errors *errors);

/* Reads the file and the stored overrides again, and logs how that went. */
enum change_result config_manager_reload(struct config_manager *manager, struct span set_aside,
                                         struct config_errors *errors);
