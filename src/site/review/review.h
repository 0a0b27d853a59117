/* The third stage of loading: a valid configuration is searched for what cannot mean what its
 * author meant. Nothing that is found here stops it from being used. */
#pragma once

#include "site/layers.h"

/* A zeroed review is empty and ready. Each item has the name of the site that it concerns. */
struct review {
    struct config_errors warnings; /* probably mistakes */
    struct config_errors notes; /* probably meant, but not what a reader of the file would expect */
};

/* Fills the empty `review`. `layers` and `config` are what layers_build made of `file` and
 * `overrides`. Only the name of the file is borrowed. */
void review_config(struct review *review, const struct document *file, json_t *overrides,
                   const struct layers *layers, const struct config *config);
void review_free(struct review *review);

/* Logs what is in `review` and not in `earlier`, which may be NULL. */
void review_log(const struct review *review, const struct review *earlier);

/* {"warnings", "notes"}, each a list of lines. With a `site`, only those that concern it. */
json_t *review_describe(const struct review *review, const char *site);
