/* A site's provenance: the settings that decide what the origin is asked, and which of its answers
 * may be kept, as a text that can be stored and compared with that of other settings.
 *
 * It has a line for the site and one for each path's section: terms, a tab, and the pattern. A term
 * is a sign, the name of a setting, a colon and a hash of one of its values. Content is outdated by
 * a new `+` term, by the loss of a `-` term, and by the loss of every `=` term. */
#pragma once

#include "base/buffer.h"
#include "rules/policy.h"

/* The site's line comes first. */
void provenance_append_site(struct buffer *out, const struct string_list *origins,
                            const char *origin_host, const struct cache_policy *policy);
void provenance_append_path(struct buffer *out, struct span pattern,
                            const struct cache_policy *policy);

/* Content that `before` may have stored, and that `after` never would. */
struct outdated_content {
    struct span prefix;      /* empty for the whole site */
    struct span setting;     /* that makes the difference */
    struct span unless_vary; /* a response whose Vary names this field is still right; or absent */
};

/* May report the same one more than once. */
void provenance_compare(struct span before, struct span after,
                        void (*outdated)(void *context,
                                         const struct outdated_content *outdated_content),
                        void *context);

/* Whether some path matches both patterns. */
bool patterns_overlap(struct span a, struct span b);
