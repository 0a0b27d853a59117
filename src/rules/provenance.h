/* Finds the stored content that a change of settings makes outdated.
 *
 * A site's provenance is a text that records the settings under which its content was stored: those
 * that decide what the origin is asked, and which responses are kept. It has a line for the site
 * and one for each path section: terms, a tab, and the pattern. A term is a sign, a setting's name,
 * a colon and a hash of one of its values. Content is outdated by a new `+` term, by the loss of a
 * `-` term, and by the loss of every `=` term. */
#pragma once

#include "base/buffer.h"
#include "rules/policy.h"

/* Call the first once, then the second for each path section. */
void provenance_append_site(struct buffer *out, const struct string_list *origins,
                            const char *origin_host, const struct cache_policy *policy);
void provenance_append_path(struct buffer *out, struct span pattern,
                            const struct cache_policy *policy);

/* Content that the old settings may have stored, and that the new ones never would. */
struct outdated_content {
    struct span prefix;      /* empty for the whole site */
    struct span setting;     /* the one that changed */
    struct span unless_vary; /* if set, spares responses whose Vary names this field */
};

/* Calls `outdated` for each such piece of content, perhaps more than once. */
void provenance_compare(struct span before, struct span after,
                        void (*outdated)(void *context, const struct outdated_content *content),
                        void *context);

/* Whether some path matches both patterns. */
bool patterns_overlap(struct span a, struct span b);
