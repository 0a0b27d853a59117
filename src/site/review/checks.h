/* What the checks share. Private to this directory. */
#pragma once

#include "site/review/review.h"
#include "site/settings.h"

struct reviewer {
    struct review *review;
    const struct layers *layers;
    const struct config *config;
    const char *site;             /* the site being checked, or NULL */
    struct config_errors scratch; /* for phrases and tables, until the review is done */
    struct name_table seen;       /* by reviewer_is_first */
    struct name_table bundles;    /* what is wrong with each file of authorities, by its path */
};

/* The sections that give a site or some of its paths their settings, nearest first. Any but the
 * first may be NULL. */
struct sections {
    const struct section *items[3];
};

/* `pattern` is empty for the site as a whole. */
struct sections sections_of_site(const struct reviewer *reviewer, const struct site *site,
                                 const char *pattern);

/* The entry that gives `key` its value, or NULL if that is built in. */
const struct entry *sections_find(const struct sections *sections, const char *key);

/* Adds to the review's warnings or notes. `key` is NULL for a section's heading. */
void reviewer_add(struct reviewer *reviewer, struct config_errors *list,
                  struct source_location source, const char *key, const char *format, ...)
    PRINTF_LIKE(5);
#define reviewer_warn(reviewer, ...) \
    reviewer_add(reviewer, &(reviewer)->review->warnings, __VA_ARGS__)
#define reviewer_note(reviewer, ...) reviewer_add(reviewer, &(reviewer)->review->notes, __VA_ARGS__)

/* Warns of the entry, unless `problem` is NULL. */
void reviewer_warn_if(struct reviewer *reviewer, const struct entry *entry, const char *problem);

static inline const char *reviewer_quote(struct reviewer *reviewer, struct span text)
{
    return errors_quote(&reviewer->scratch, text);
}

/* Whether this is the first call with these two pointers. */
bool reviewer_is_first(struct reviewer *reviewer, const void *a, const void *b);

/* Whether `text` matches any of some globs, which are separated by `|`. */
bool matches_one_of(struct span text, const char *globs);

/* values.c */
void check_value(struct reviewer *reviewer, const struct setting *setting,
                 const struct entry *entry);
void check_hosts(struct reviewer *reviewer, const struct site *site);

/* patterns.c */
void check_name_globs(struct reviewer *reviewer, const struct entry *entry);
void check_path_patterns(struct reviewer *reviewer, const struct site *site);

/* effects.c */
void check_effects(struct reviewer *reviewer);
void check_personal_pages(struct reviewer *reviewer, const struct site *site);
void check_redirect(struct reviewer *reviewer, const struct site *site);

/* certificates.c */
void check_site_certificates(struct reviewer *reviewer, const struct site *site);
void check_node_certificates(struct reviewer *reviewer);

/* overrides.c */
void check_overrides(struct reviewer *reviewer, const struct document *file, json_t *overrides);
