#include "cmd/plan/logs/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "base/buffer.h"
#include "base/clock.h"
#include "base/text_encoding.h"

#define CHUNK (64 * KIB)
#define PROGRESS_INTERVAL (SECOND / 5)
#define ERASE_LINE "\r\033[K"

struct reading {
    gzFile file;
    off_t size; /* 0 if unknown */
    const char *activity;
    bool shows_progress;
    int64_t next_progress;

    struct text_decoder decoder;
    char raw[CHUNK];
    size_t raw_length;

    struct line line;
    struct buffer partial;
    bool after_carriage_return;
    line_visit *visit;
    void *context;
};

static const char bad_character[] =
    "it looks like UTF-16 or UTF-32, but a character is damaged or cut short";

static bool is_standard_input(const char *path)
{
    return strcmp(path, "-") == 0;
}

const char *lines_name(const char *path)
{
    return is_standard_input(path) ? "standard input" : path;
}

const char *lines_check(const char *path, bool twice)
{
    struct stat status;
    if (is_standard_input(path) ? fstat(STDIN_FILENO, &status) != 0
                                : stat(path, &status) != 0 || access(path, R_OK) != 0)
        return strerror(errno);
    if (S_ISDIR(status.st_mode))
        return "it is a directory, not a file";
    if (twice && !S_ISREG(status.st_mode))
        return "it can be read only once, and a percentage takes two passes; "
               "give sizes in bytes, or save it to a file";
    return NULL;
}

static void end_line(struct reading *reading)
{
    reading->line.text = buffer_span(&reading->partial);
    reading->line.number++;
    /* On any line, because joining two files leaves a mark in the middle. */
    while (span_skip(&reading->line.text, SPAN("\xEF\xBB\xBF")))
        continue;
    reading->visit(&reading->line, reading->context);
    reading->line.too_long = false;
    reading->partial.length = 0;
}

static void split(struct reading *reading, struct span text)
{
    while (text.length > 0) {
        if (reading->after_carriage_return)
            span_skip(&text, SPAN("\n"));
        size_t length = 0;
        while (length < text.length && text.data[length] != '\n' && text.data[length] != '\r')
            length++;
        size_t room = LINE_LIMIT - reading->partial.length;
        reading->line.too_long |= length > room;
        buffer_append(&reading->partial, span_first(text, MIN(length, room)));
        reading->after_carriage_return = length < text.length && text.data[length] == '\r';
        if (length == text.length || reading->partial.failed)
            return;
        end_line(reading);
        text = span_after(text, length + 1);
    }
}

/* Leaves in `raw` any character that the next chunk completes. Returns NULL, or what is wrong. */
static const char *split_decoded(struct reading *reading)
{
    char storage[CHUNK];
    struct span bytes = {reading->raw, reading->raw_length};
    for (struct span text;
         (text = text_decoder_take(&reading->decoder, &bytes, storage, CHUNK)).length > 0;)
        split(reading, text);
    memmove(reading->raw, bytes.data, bytes.length);
    reading->raw_length = bytes.length;
    return reading->decoder.met_damage ? bad_character
           : reading->partial.failed   ? "out of memory"
                                       : NULL;
}

/* Looks at the first chunk. Returns NULL, or what is wrong. */
static const char *recognise(struct reading *reading)
{
    static const struct {
        struct span magic;
        const char *problem;
    } unreadable[] = {
        {SPAN_INIT("\3757zXZ"), "it is compressed with xz; pipe it from `xz -dc` into `-`"},
        {SPAN_INIT("\x28\xB5\x2F\xFD"),
         "it is compressed with zstd; pipe it from `zstd -dc` into `-`"},
        {SPAN_INIT("BZh"), "it is compressed with bzip2; pipe it from `bzip2 -dc` into `-`"},
        {SPAN_INIT("PK\3\4"), "it is a zip archive; pipe it from `unzip -p` into `-`"},
    };
    struct span start = {reading->raw, reading->raw_length};
    for (size_t i = 0; i < COUNT_OF(unreadable); i++)
        if (span_skip(&start, unreadable[i].magic))
            return unreadable[i].problem;
    /* Only the very start, since a log in single bytes may have a run of NULs from a crash. */
    start.length = MIN(start.length, 4);
    if (!text_decoder_open(&reading->decoder, &start))
        return "this system's iconv cannot convert its encoding; save it as UTF-8";
    reading->raw_length -= (size_t)(start.data - reading->raw);
    memmove(reading->raw, start.data, reading->raw_length);
    return NULL;
}

static void show_progress(struct reading *reading)
{
    if (!reading->shows_progress || clock_steady() < reading->next_progress)
        return;
    reading->next_progress = clock_steady() + PROGRESS_INTERVAL;
    (void)fprintf(stderr, ERASE_LINE "%s: %" PRIu64 " lines", reading->activity,
                  reading->line.number);
    if (reading->size > 0)
        (void)fprintf(stderr, ", %d%%",
                      (int)MIN(100 * gzoffset(reading->file) / reading->size, 100));
}

static const char *problem_of(gzFile file)
{
    int code;
    gzerror(file, &code);
    switch (code) {
    case Z_OK:
        return NULL;
    case Z_ERRNO:
        return strerror(errno);
    case Z_BUF_ERROR:
        return "the gzip data is cut short";
    case Z_MEM_ERROR:
        return "out of memory";
    default:
        return "the gzip data is damaged";
    }
}

/* Returns NULL, or what is wrong. */
static const char *read_chunks(struct reading *reading)
{
    for (bool first = true;; first = false) {
        int count = gzread(reading->file, reading->raw + reading->raw_length,
                           (unsigned)(CHUNK - reading->raw_length));
        if (count <= 0)
            break;
        reading->raw_length += (size_t)count;
        const char *problem = first ? recognise(reading) : NULL;
        if (problem || (problem = split_decoded(reading)))
            return problem;
        show_progress(reading);
    }
    const char *problem = problem_of(reading->file);
    if (!problem && reading->partial.length > 0)
        end_line(reading);
    return !problem && reading->raw_length > 0 ? bad_character : problem;
}

const char *lines_read(const char *path, const char *activity, line_visit *visit, void *context)
{
    int descriptor = is_standard_input(path) ? dup(STDIN_FILENO) : open(path, O_RDONLY);
    if (descriptor < 0)
        return strerror(errno);
    off_t start = lseek(descriptor, 0, SEEK_CUR);
    struct stat status;
    struct reading reading = {
        .size = fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0,
        .file = gzdopen(descriptor, "r"),
        .activity = activity,
        .shows_progress = isatty(STDERR_FILENO),
        .line.file = lines_name(path),
        .visit = visit,
        .context = context,
    };
    if (!reading.file) {
        close(descriptor);
        return "out of memory";
    }
    const char *problem = read_chunks(&reading);

    /* Standard input keeps its position, and a second pass must find it where this one did. */
    if (start >= 0)
        lseek(descriptor, start, SEEK_SET);
    gzclose(reading.file);
    text_decoder_close(&reading.decoder);
    buffer_free(&reading.partial);
    if (reading.shows_progress)
        (void)fputs(ERASE_LINE, stderr);
    return problem;
}
