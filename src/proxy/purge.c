#include "proxy/purge.h"

#include "rules/tags.h"

static void locate(struct purge *purge, const struct site *site, struct span host,
                   struct span target, struct buffer *storage)
{
    buffer_append_lower(storage, host);
    if (target.length == 0 || target.data[0] != '/')
        buffer_append_char(storage, '/');
    if (purge->kind == PURGE_URL)
        key_append_target(storage, target, site_policy(site, target_path(target)));
    else
        buffer_append(storage, target);
    purge->host = span_first(buffer_span(storage), MIN(host.length, storage->length));
    purge->text = span_after(buffer_span(storage), purge->host.length);
}

const struct fault *purge_locate(struct purge *purge, const struct site *site, struct span url,
                                 struct buffer *storage)
{
    struct authority authority = {0};
    struct span text;
    bool secure;
    if (uri_take_origin(&url, &secure, &text)) {
        if (!authority_parse(text, &authority) || authority.host.length == 0)
            return BAD_REQUEST("The URL's host is malformed.");
    } else if (url.length == 0 || url.data[0] != '/') {
        return BAD_REQUEST("Give a path that starts with a slash, or an http or https URL.");
    }
    locate(purge, site, authority.host, span_cut(&url, '#'), storage);
    return storage->failed ? OUT_OF_MEMORY : NULL;
}

static const struct fault *enter(struct tenant *tenant, const struct purge *purge)
{
    return shelf_purge(tenant->shelf, purge) ? NULL : OUT_OF_MEMORY;
}

static const struct fault *purge_tags(struct tenant *tenant, struct span list, bool soft)
{
    const struct fault *fault = BAD_REQUEST("The tag is empty.");
    for (struct span tag; tag_take(&list, &tag);) {
        if ((fault = enter(tenant, &(struct purge){.kind = PURGE_TAG, .soft = soft, .text = tag})))
            break;
    }
    return fault;
}

const struct fault *purge_site(const struct site *site, struct tenant *tenant, enum purge_kind kind,
                               struct span text, bool soft)
{
    struct purge purge = {.kind = kind, .soft = soft};
    if (kind == PURGE_ALL)
        return enter(tenant, &purge);
    if (kind == PURGE_TAG)
        return purge_tags(tenant, text, soft);
    struct buffer storage = {0};
    const struct fault *fault = purge_locate(&purge, site, text, &storage);
    if (!fault)
        fault = enter(tenant, &purge);
    buffer_free(&storage);
    return fault;
}

static bool is_named(const struct field *field, const char *name)
{
    return span_equal_nocase(field->name, span_of(name));
}

static bool asks_for_soft(const struct fields *fields)
{
    struct field field;
    for (struct span rest = fields->text; field_next(&rest, &field);) {
        if (is_named(&field, "Soft-Purge") || is_named(&field, "Fastly-Soft-Purge"))
            return !span_equal(field.value, SPAN("0"));
    }
    return false;
}

/* Returns whether the request names any tags. */
static bool purge_named_tags(struct tenant *tenant, const struct fields *fields, bool soft,
                             const struct fault **fault)
{
    bool any = false;
    struct field field;
    for (struct span rest = fields->text; !*fault && field_next(&rest, &field);) {
        bool softly = is_named(&field, "xkey-softpurge");
        if (softly || TAG_FIELDS & FIELD_ID_BIT(field.id) || is_named(&field, "xkey-purge") ||
            is_named(&field, "Cache-Tags")) {
            *fault = purge_tags(tenant, field.value, soft || softly);
            any = true;
        }
    }
    return any;
}

/* Takes a final `*` or `.*` off the target. */
static bool take_wildcard(struct span *target)
{
    if (target->data[target->length - 1] != '*')
        return false;
    target->length--;
    if (target->length > 0 && target->data[target->length - 1] == '.')
        target->length--;
    return true;
}

const struct fault *purge_by_request(const struct site *site, struct tenant *tenant,
                                     const struct request *request)
{
    if (!networks_contain(&site->purge_from, request->client))
        return FAULT(403, "purge-forbidden", "This address is not in the site's purge_from.");
    bool soft = asks_for_soft(&request->fields);
    const struct fault *fault = NULL;
    if (purge_named_tags(tenant, &request->fields, soft, &fault))
        return fault;

    struct span target = request->target;
    struct purge purge = {.kind = take_wildcard(&target) ? PURGE_PREFIX : PURGE_URL, .soft = soft};
    struct buffer storage = {0};
    locate(&purge, site, request->authority.host, target, &storage);
    fault = storage.failed ? OUT_OF_MEMORY : enter(tenant, &purge);
    buffer_free(&storage);
    return fault;
}
