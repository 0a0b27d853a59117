#include "store/purges/purge_file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <zlib.h>

#include "http/uri.h"

#define FORMAT 1
#define CHECKSUM_WIDTH 8

void purge_file_append_header(struct buffer *out, const char *name)
{
    buffer_printf(out, "larder %s %d\n", name, FORMAT);
}

enum purge_file_health purge_file_take_header(struct span *text, const char *name)
{
    uint64_t format;
    if (!span_skip(text, SPAN("larder ")) || !span_equal(span_cut(text, ' '), span_of(name)) ||
        !span_to_number(span_cut(text, '\n'), &format))
        return PURGE_FILE_DAMAGED;
    return format > FORMAT ? PURGE_FILE_NEWER : PURGE_FILE_INTACT;
}

bool purge_file_is_usable(const char *folder, const char *name, int error,
                          enum purge_file_health health, struct buffer *errors)
{
    if (error != 0 && error != ENOENT)
        buffer_printf(errors, "cannot read %s/%s: %s\n", folder, name, strerror(error));
    else if (health == PURGE_FILE_NEWER)
        buffer_printf(errors,
                      "%s/%s is in the format of a newer Larder: run that one, or restore an "
                      "earlier copy of the folder\n",
                      folder, name);
    else
        return true;
    return false;
}

static void format_checksum(char out[CHECKSUM_WIDTH + 1], struct span text)
{
    (void)snprintf(out, CHECKSUM_WIDTH + 1, "%08" PRIx32,
                   (uint32_t)crc32_z(0, (const Bytef *)text.data, text.length));
}

void purge_line_append(struct buffer *out, struct span site, const struct purge *purge,
                       int64_t stamp)
{
    size_t start = out->length;
    buffer_printf(out, "%*s %" PRId64 " %.*s %s %s ", CHECKSUM_WIDTH, "", stamp, SPAN_ARGS(site),
                  purge_kind_names[purge->kind], purge->soft ? "soft" : "hard");
    buffer_append(out, purge->host);
    buffer_append_char(out, ' ');
    percent_encode(out, purge->text, "");
    if (out->failed)
        return;
    char checksum[CHECKSUM_WIDTH + 1];
    format_checksum(checksum, span_after(buffer_span(out), start + CHECKSUM_WIDTH + 1));
    memcpy(out->data + start, checksum, CHECKSUM_WIDTH);
    buffer_append_char(out, '\n');
}

bool purge_line_parse(struct span line, struct span *site, struct purge *purge, uint64_t *stamp)
{
    char checksum[CHECKSUM_WIDTH + 1];
    struct span claimed = span_cut(&line, ' ');
    format_checksum(checksum, line);
    if (!span_equal(claimed, span_of(checksum)) || !span_to_number(span_cut(&line, ' '), stamp))
        return false;
    *site = span_cut(&line, ' ');
    struct span kind = span_cut(&line, ' ');
    for (*purge = (struct purge){0}; purge->kind < PURGE_KIND_COUNT; purge->kind++) {
        if (span_equal(kind, span_of(purge_kind_names[purge->kind])))
            break;
    }
    purge->soft = span_equal(span_cut(&line, ' '), SPAN("soft"));
    purge->host = span_cut(&line, ' ');
    purge->text = line;
    return purge->kind < PURGE_KIND_COUNT && line.data && *stamp > 0 && *stamp < INT64_MAX / 2;
}

enum purge_file_health purge_file_parse(struct span text,
                                        void (*visit)(void *context, struct span site,
                                                      const struct purge *purge, int64_t stamp),
                                        void *context)
{
    enum purge_file_health health = purge_file_take_header(&text, PURGE_FILE_NAME);
    if (health != PURGE_FILE_INTACT)
        return health;
    while (span_contains(text, '\n')) {
        struct span site;
        struct purge purge;
        uint64_t stamp;
        if (!purge_line_parse(span_cut(&text, '\n'), &site, &purge, &stamp))
            return PURGE_FILE_DAMAGED;
        visit(context, site, &purge, (int64_t)stamp);
    }
    return PURGE_FILE_INTACT;
}
