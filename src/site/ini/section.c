#include "site/ini/section.h"

#include <stdio.h>

#include "base/spelling.h"

static const char *describe(const struct grammar *grammar, struct config_errors *errors,
                            unsigned scopes)
{
    struct buffer headings = {0};
    grammar_describe_scopes(grammar, scopes, &headings);
    return errors_phrase(errors, &headings);
}

unsigned section_find_kind(const struct grammar *grammar, const struct section *section,
                           struct config_errors *errors)
{
    struct spelling spelling = {.typed = span_of(section->kind)};
    unsigned nearest = 0;
    unsigned known = 0;
    for (size_t i = 0; i < grammar->kind_count; i++) {
        if (!grammar->kinds[i].word)
            continue;
        if (span_equal_nocase(spelling.typed, span_of(grammar->kinds[i].word)))
            return grammar->kinds[i].scope;
        if (spelling_offer(&spelling, grammar->kinds[i].word))
            nearest = grammar->kinds[i].scope;
        known |= grammar->kinds[i].scope;
    }
    const char *kind = errors_quote(errors, spelling.typed);
    if (nearest)
        errors_add(errors, section->source, NULL, "unknown section %s%s", kind,
                   errors_suggest(errors, spelling.nearest));
    else
        errors_add(errors, section->source, NULL, "unknown section %s; expected %s", kind,
                   describe(grammar, errors, known));
    return nearest;
}

static void set_key(const struct section_context *context, const struct setting *setting,
                    const char *key, const char *value, struct source_location source, void *owner)
{
    struct value_input input = {
        .key = key,
        .text = span_of(value),
        .source = source,
        .range = &setting->range,
        .directory = context->directory,
        .pool = context->pool,
        .errors = context->errors,
    };
    if (!(setting->type->flags & VALUE_MAY_BE_EMPTY) && value_count_items(input.text) == 0)
        errors_add(context->errors, source, setting->name, "the value is missing");
    else
        setting->type->parse(&input, (char *)owner + setting->offset);
}

void section_set(const struct section_context *context, const struct setting *setting,
                 const char *value, struct source_location source, void *owner)
{
    set_key(context, setting, setting->name, value, source, owner);
}

void section_set_defaults(const struct section_context *context, unsigned scopes, void *owner)
{
    for (size_t i = 0; i < context->grammar->setting_count; i++) {
        const struct setting *setting = &context->grammar->settings[i];
        if ((setting->scopes & scopes) && setting->default_text)
            section_set(context, setting, setting->default_text,
                        (struct source_location){"default", 0}, owner);
    }
}

/* For a family, only the parts before the "." are compared. */
static bool offer_setting(struct spelling *spelling, const struct setting *setting)
{
    if (!setting_is_family(setting))
        return spelling_offer(spelling, setting->name);
    char family[32];
    struct span key = spelling->typed;
    struct spelling near = {.typed = span_cut(&key, '.')};
    (void)snprintf(family, sizeof family, "%.*s", (int)strcspn(setting->name, "."), setting->name);
    if (!spelling_offer(&near, family) ||
        (spelling->nearest && spelling->distance <= near.distance))
        return false;
    spelling->nearest = setting->name;
    spelling->distance = near.distance;
    return true;
}

/* Of two equally near settings, one that may stand in `scope` wins. */
static const struct setting *nearest_setting(const struct grammar *grammar,
                                             struct spelling *spelling, unsigned scope)
{
    const struct setting *nearest = NULL;
    const unsigned rounds[] = {scope, ANY_SCOPE};
    for (size_t round = 0; round < COUNT_OF(rounds); round++) {
        for (size_t i = 0; i < grammar->setting_count; i++) {
            if ((grammar->settings[i].scopes & rounds[round]) &&
                offer_setting(spelling, &grammar->settings[i]))
                nearest = &grammar->settings[i];
        }
    }
    return nearest;
}

static unsigned scopes_with_name(const struct grammar *grammar, const char *name)
{
    unsigned scopes = 0;
    for (size_t i = 0; i < grammar->setting_count; i++)
        scopes |= strcmp(grammar->settings[i].name, name) == 0 ? grammar->settings[i].scopes : 0;
    return scopes;
}

/* Reports a key that is not a setting of `scope`. Returns the one it probably meant, or NULL. */
static const struct setting *refuse_key(const struct grammar *grammar, const struct entry *entry,
                                        unsigned scope, struct config_errors *errors)
{
    struct spelling spelling = {.typed = span_of(entry->key)};
    const struct setting *meant = grammar_find_setting(grammar, spelling.typed, ANY_SCOPE);
    if (meant) {
        errors_add(errors, entry->source, meant->name, "belongs in %s, not in %s",
                   describe(grammar, errors, scopes_with_name(grammar, meant->name)),
                   describe(grammar, errors, scope));
        return NULL;
    }
    const struct setting *nearest = nearest_setting(grammar, &spelling, scope);

    /* `origin http://host` is split at its colon. */
    struct span words = spelling.typed;
    meant = grammar_find_setting(grammar, span_take_item(&words), scope);
    if (meant && !(nearest && spelling.distance == 0)) {
        errors_add(errors, entry->source, meant->name, "an \"=\" must follow the key");
        return meant;
    }
    const char *key = errors_quote(errors, grammar_cut_secret(grammar, spelling.typed));
    if (!nearest)
        errors_add(errors, entry->source, NULL, "unknown setting %s; %s lists them all", key,
                   grammar->manual);
    else if (nearest->scopes & scope)
        errors_add(errors, entry->source, NULL, "unknown setting %s%s", key,
                   errors_suggest(errors, nearest->name));
    else
        errors_add(errors, entry->source, NULL, "unknown setting %s; did you mean \"%s\", in %s?",
                   key, nearest->name, describe(grammar, errors, nearest->scopes));
    return nearest;
}

/* Copies the key, because errors may outlast the document. */
static const char *copy_key(const struct grammar *grammar, struct config_errors *errors,
                            const struct entry *entry)
{
    const char *copy =
        memory_pool_copy(&errors->pool, grammar_cut_secret(grammar, span_of(entry->key)));
    return copy ? copy : "";
}

struct given_entries section_apply(const struct section_context *context,
                                   const struct section *section, unsigned scope, void *owner)
{
    const struct grammar *grammar = context->grammar;
    struct given_entries given = {0};
    struct given_entries attempted = {0};
    for (const struct entry *entry = section->entries; entry; entry = entry->next) {
        const struct setting *setting = grammar_find_setting(grammar, span_of(entry->key), scope);
        if (!setting) {
            setting = refuse_key(grammar, entry, scope, context->errors);
            if (setting)
                attempted.entries[setting - grammar->settings] = entry;
            continue;
        }
        const struct entry **noted = &given.entries[setting - grammar->settings];
        const struct entry *first = *noted ? section_find_entry(section, entry->key) : entry;
        const char *key =
            setting_is_family(setting) ? copy_key(grammar, context->errors, entry) : setting->name;
        if (first != entry) {
            errors_add(context->errors, entry->source, key,
                       "repeated; it is already set on line %u", first->source.line);
            continue;
        }
        *noted = entry;
        set_key(context, setting, key, entry->value, entry->source, owner);
    }
    /* A misspelt setting is one error, and is not reported as missing too. */
    for (size_t i = 0; i < grammar->setting_count; i++) {
        if (!given.entries[i])
            given.entries[i] = attempted.entries[i];
    }
    return given;
}
