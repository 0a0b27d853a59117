#include "site/overrides.h"

#include "site/settings.h"

#define REQUEST ((struct source_location){"request", 0})

static const char *const kind_names[] = {
    [OVERRIDE_CHANGED] = "changed",
    [OVERRIDE_CREATED] = "created",
    [OVERRIDE_DELETED] = "deleted",
};

/* Reading. */

json_t *overrides_none(void)
{
    return json_pack("{s:{}}", "sites");
}

static bool read_override(const char *name, json_t *value, struct override *override)
{
    const char *kind = json_string_value(json_object_get(value, "kind"));
    *override = (struct override){
        .name = name,
        .set_aside = json_is_true(json_object_get(value, "set_aside")),
        .settings = json_object_get(value, "settings"),
        .paths = json_object_get(value, "paths"),
    };
    for (size_t i = 0; kind && i < COUNT_OF(kind_names); i++) {
        override->kind = i;
        if (strcmp(kind, kind_names[i]) == 0)
            return true;
    }
    return false;
}

bool overrides_next(json_t *overrides, void **cursor, struct override *override)
{
    json_t *sites = json_object_get(overrides, "sites");
    *cursor = *cursor ? json_object_iter_next(sites, *cursor) : json_object_iter(sites);
    return *cursor &&
           read_override(json_object_iter_key(*cursor), json_object_iter_value(*cursor), override);
}

bool overrides_find(json_t *overrides, const char *name, struct override *override)
{
    for (void *cursor = NULL; overrides_next(overrides, &cursor, override);) {
        if (span_equal_nocase(span_of(name), span_of(override->name)))
            return true;
    }
    *override = (struct override){.name = name};
    return false;
}

static bool holds_only_text(json_t *object)
{
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        if (!json_is_string(value))
            return false;
    }
    return !object || json_is_object(object);
}

static bool is_well_formed(const char *name, json_t *site)
{
    struct override override;
    if (!read_override(name, site, &override) || !holds_only_text(override.settings))
        return false;
    const char *pattern;
    json_t *section;
    json_object_foreach (override.paths, pattern, section) {
        if (pattern[0] == '\0' || !holds_only_text(section))
            return false;
    }
    return !override.paths || json_is_object(override.paths);
}

bool overrides_are_well_formed(json_t *overrides)
{
    json_t *sites = json_object_get(overrides, "sites");
    const char *name;
    json_t *site;
    json_object_foreach (sites, name, site) {
        if (!is_well_formed(name, site))
            return false;
    }
    return json_is_object(sites);
}

/* From JSON's values to text. These two return NULL, or what is wrong. */

static const char *append_scalar(json_t *value, struct buffer *out)
{
    if (json_is_string(value))
        buffer_append(out, span_trim(span_of(json_string_value(value))));
    else if (json_is_integer(value))
        buffer_append_number(out, json_integer_value(value));
    else if (json_is_real(value))
        buffer_printf(out, "%.15g", json_real_value(value));
    else if (json_is_boolean(value))
        buffer_append(out, json_is_true(value) ? SPAN("on") : SPAN("off"));
    else
        return "must be a string, a number, a boolean or an array of them";
    return NULL;
}

static const char *append_value(json_t *value, struct buffer *out)
{
    const char *problem = json_is_array(value) ? NULL : append_scalar(value, out);
    for (size_t i = 0; !problem && i < json_array_size(value); i++) {
        buffer_append(out, i > 0 ? SPAN(", ") : SPAN(""));
        problem = append_scalar(json_array_get(value, i), out);
        if (!problem && value_count_items(buffer_span(out)) != i + 1)
            problem = "has an item that is empty, or that holds a comma or a space";
    }
    for (size_t i = 0; !problem && i < out->length; i++) {
        if (((unsigned char)out->data[i] < ' ' && out->data[i] != '\t') || out->data[i] == 0x7F)
            problem = "has a control character";
    }
    return problem;
}

/* Editing. */

static void refuse(struct config_errors *errors, const char *pattern, const char *key,
                   const char *problem)
{
    struct buffer field = {0};
    if (pattern)
        buffer_printf(&field, "paths.%s%s", pattern, key[0] ? "." : "");
    buffer_append(&field, span_of(key));
    errors_add(errors, REQUEST, errors_phrase(errors, &field), "%s", problem);
}

/* `key` in the letter case that the section already uses, or as it is if the section lacks it. */
static const char *spelling_in(json_t *section, const char *key)
{
    const char *known;
    json_t *value;
    json_object_foreach (section, known, value) {
        if (span_equal_nocase(span_of(known), span_of(key)))
            return known;
    }
    return key;
}

/* `pattern` is NULL for the site's own section. */
static void change_setting(json_t *section, const char *pattern, const char *key, json_t *value,
                           struct config_errors *errors)
{
    const struct setting *setting = setting_find(span_of(key), pattern ? SCOPE_PATH : SCOPE_SITE);
    const char *name =
        setting && !setting_is_family(setting) ? setting->name : spelling_in(section, key);
    /* A null for an unknown key becomes an empty value, so that validation reports the key. */
    if (json_is_null(value) && (json_object_del(section, name) == 0 || setting))
        return;
    struct buffer text = {0};
    const char *problem = json_is_null(value) ? NULL : append_value(value, &text);
    if (problem)
        refuse(errors, pattern, key, problem);
    else if (json_object_set_new(section, name, json_string(buffer_string(&text))) != 0)
        errors->pool.failed = true;
    buffer_free(&text);
}

static void change_path(json_t *paths, const char *pattern, json_t *changes,
                        struct config_errors *errors)
{
    if (pattern[0] == '\0') {
        refuse(errors, NULL, "paths", "a pattern cannot be empty");
        return;
    }
    if (!json_is_object(changes) && !json_is_null(changes)) {
        refuse(errors, pattern, "", "must be an object of settings, or null");
        return;
    }
    if (!json_object_get(paths, pattern) && json_object_set_new(paths, pattern, json_object()) != 0)
        errors->pool.failed = true;
    json_t *section = json_object_get(paths, pattern);
    const char *key;
    json_t *value;
    json_object_foreach (changes, key, value)
        change_setting(section, pattern, key, value, errors);
    if (json_is_null(changes) || json_object_size(section) == 0)
        json_object_del(paths, pattern);
}

static void change_paths(json_t *paths, json_t *changes, struct config_errors *errors)
{
    if (json_is_null(changes))
        json_object_clear(paths);
    else if (!json_is_object(changes))
        refuse(errors, NULL, "paths", "must be an object with settings for each pattern, or null");
    const char *pattern;
    json_t *section;
    json_object_foreach (changes, pattern, section)
        change_path(paths, pattern, section, errors);
}

static json_t *write_override(const struct override *override)
{
    return json_pack("{s:s, s:O*, s:O*, s:O*}", "kind", kind_names[override->kind], "settings",
                     override->settings, "paths", override->paths, "set_aside",
                     override->set_aside ? json_true() : NULL);
}

/* The other sites' parts are shared with the old value. */
static json_t *with_override(json_t *overrides, const struct override *override,
                             struct config_errors *errors)
{
    if (errors_any(errors))
        return NULL;
    json_t *sites = json_copy(json_object_get(overrides, "sites"));
    json_t *next = json_copy(overrides);
    bool empty = override->kind == OVERRIDE_CHANGED && json_object_size(override->settings) == 0 &&
                 json_object_size(override->paths) == 0;
    if (empty)
        json_object_del(sites, override->name);
    else if (json_object_set_new(sites, override->name, write_override(override)) != 0)
        errors->pool.failed = true;
    if (json_object_set_new(next, "sites", sites) == 0 && !errors->pool.failed)
        return next;
    errors->pool.failed = true;
    json_decref(next);
    return NULL;
}

static json_t *with_changes(json_t *overrides, struct override override, json_t *changes,
                            struct config_errors *errors)
{
    override.set_aside = false;
    override.settings = override.settings ? json_deep_copy(override.settings) : json_object();
    override.paths = override.paths ? json_deep_copy(override.paths) : json_object();
    errors->pool.failed |= !override.settings || !override.paths;
    const char *key;
    json_t *value;
    json_object_foreach (changes, key, value) {
        if (strcmp(key, "paths") == 0)
            change_paths(override.paths, value, errors);
        else
            change_setting(override.settings, NULL, key, value, errors);
    }
    json_t *next = with_override(overrides, &override, errors);
    json_decref(override.settings);
    json_decref(override.paths);
    return next;
}

json_t *overrides_put(json_t *overrides, const char *name, json_t *changes, bool in_file,
                      struct config_errors *errors)
{
    struct override old;
    overrides_find(overrides, name, &old);
    bool created = !in_file || old.kind == OVERRIDE_CREATED;
    struct override fresh = {.name = old.name,
                             .kind = created ? OVERRIDE_CREATED : OVERRIDE_CHANGED};
    return with_changes(overrides, fresh, changes, errors);
}

json_t *overrides_patch(json_t *overrides, const char *name, json_t *changes,
                        struct config_errors *errors)
{
    struct override old;
    overrides_find(overrides, name, &old);
    return with_changes(overrides, old, changes, errors);
}

json_t *overrides_delete(json_t *overrides, const char *name, bool in_file,
                         struct config_errors *errors)
{
    struct override old;
    overrides_find(overrides, name, &old);
    struct override bare = {.name = old.name,
                            .kind = in_file ? OVERRIDE_DELETED : OVERRIDE_CHANGED};
    return with_override(overrides, &bare, errors);
}

json_t *overrides_forget(json_t *overrides, const char *name, struct config_errors *errors)
{
    return overrides_delete(overrides, name, false, errors);
}

json_t *overrides_set_aside(json_t *overrides, struct span names, struct config_errors *errors)
{
    json_t *next = json_incref(overrides);
    for (struct span item; next && (item = span_take_item(&names)).length > 0;) {
        const char *name = memory_pool_copy(&errors->pool, item);
        struct override override = {0};
        if (name && (!overrides_find(next, name, &override) || override.kind == OVERRIDE_DELETED))
            errors_add(errors, REQUEST, "set_aside", "the site %s has no overrides",
                       errors_quote(errors, item));
        override.set_aside = true;
        json_t *previous = next;
        next = with_override(previous, &override, errors);
        json_decref(previous);
    }
    return next;
}

static bool mask_section(json_t *section)
{
    const char *key;
    json_t *value;
    json_object_foreach (section, key, value) {
        const struct setting *setting = setting_find(span_of(key), SCOPE_SITE);
        if (setting && setting_is_secret(setting) && json_string_set(value, VALUE_MASK) != 0)
            return false;
    }
    return true;
}

json_t *overrides_masked(json_t *overrides)
{
    json_t *copy = json_deep_copy(overrides);
    bool masked = true;
    struct override override;
    for (void *cursor = NULL; overrides_next(copy, &cursor, &override);) {
        const char *pattern;
        json_t *section;
        masked &= mask_section(override.settings);
        json_object_foreach (override.paths, pattern, section)
            masked &= mask_section(section);
    }
    if (masked)
        return copy;
    json_decref(copy);
    return NULL;
}
