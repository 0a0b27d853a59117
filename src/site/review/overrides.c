/* Notes where the overrides make the configuration differ from the file. */
#include "site/review/checks.h"

static void note_masked(struct reviewer *reviewer, const struct entry *written,
                        const struct section *layered, const char *pattern)
{
    const struct entry *entry = section_find_entry(layered, written->key);
    if (!entry || !entry_is_override(entry) || strcmp(entry->value, written->value) == 0)
        return;
    const struct setting *setting = setting_find(span_of(entry->key), SCOPE_SITE);
    bool is_secret = setting_is_secret(setting);
    reviewer_note(reviewer, written->source, written->key,
                  "is masked by an override, %s, from the admin API; larderctl unset %s%s%s%s %s "
                  "removes that",
                  is_secret ? VALUE_MASK : reviewer_quote(reviewer, span_of(entry->value)),
                  layered->name, pattern[0] ? " --path '" : "", pattern, pattern[0] ? "'" : "",
                  written->key);
}

/* For one of the file's sections of a site. `defaults` may be NULL. */
static void check_masks(struct reviewer *reviewer, const struct section *section,
                        const struct section *defaults)
{
    const struct section *layered =
        layers_section(reviewer->layers, "site", section->name, section->pattern);
    for (const struct entry *entry = section->entries; entry; entry = entry->next)
        note_masked(reviewer, entry, layered, section->pattern);
    if (!defaults || section->pattern[0])
        return;
    for (const struct entry *entry = defaults->entries; entry; entry = entry->next) {
        if (!section_find_entry(section, entry->key))
            note_masked(reviewer, entry, layered, "");
    }
}

static void check_presence(struct reviewer *reviewer, const struct document *file,
                           const struct override *override)
{
    const char *name = reviewer->site = override->name;
    struct source_location stored = {OVERRIDES_FILE, 0};
    const struct section *heading =
        override->kind == OVERRIDE_DELETED ? document_find_site(file, name) : NULL;
    if (override->set_aside)
        reviewer_note(reviewer, stored, NULL,
                      "the site %s has its overrides set aside; a change to the site brings them "
                      "back",
                      name);
    else if (heading)
        reviewer_note(reviewer, heading->source, NULL,
                      "the site %s is in the file, but was deleted through the admin API; "
                      "larderctl forget undoes that",
                      name);
    else if (override->kind == OVERRIDE_CHANGED &&
             !layers_section(reviewer->layers, "site", name, ""))
        reviewer_note(reviewer, stored, NULL,
                      "the site %s is no longer in the file; its overrides are kept, and larderctl "
                      "forget drops them",
                      name);
}

void check_overrides(struct reviewer *reviewer, const struct document *file, json_t *overrides)
{
    const struct section *defaults = layers_section(reviewer->layers, "defaults", "", "");
    for (const struct section *section = file->sections; section; section = section->next) {
        reviewer->site = section->name;
        if (section_is_of_site(section))
            check_masks(reviewer, section, defaults);
    }
    struct override override;
    for (void *cursor = NULL; overrides_next(overrides, &cursor, &override);)
        check_presence(reviewer, file, &override);
}
