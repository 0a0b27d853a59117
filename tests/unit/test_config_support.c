#include "test_config_support.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static char source_directory[PATH_MAX];
static char temporary_directory[PATH_MAX];

int enter_temporary_directory(void **state UNUSED)
{
    const char *source = getenv("srcdir"); /* set by make check */
    char template[] = "/tmp/larder-test-XXXXXX";
    bool entered = realpath(source ? source : ".", source_directory) && mkdtemp(template) &&
                   realpath(template, temporary_directory) && chdir(temporary_directory) == 0;
    return entered ? 0 : -1;
}

static int remove_entry(const char *path, const struct stat *status UNUSED, int kind UNUSED,
                        struct FTW *place UNUSED)
{
    return remove(path);
}

int leave_temporary_directory(void **state UNUSED)
{
    return nftw(temporary_directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static const char *join(const char *directory, const char *name)
{
    static char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return path;
}

const char *temporary_path(const char *name)
{
    return join(temporary_directory, name);
}

const char *source_path(const char *name)
{
    return join(source_directory, name);
}

void write_file(const char *path, struct span contents)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_int_equal(fwrite(contents.data, 1, contents.length, file), contents.length);
    assert_int_equal(fclose(file), 0);
}

struct config *load_path(const char *path)
{
    struct buffer errors = {0};
    struct config *config = config_load(path, &errors);
    assert_string_equal(buffer_string(&errors), "");
    assert_non_null(config);
    buffer_free(&errors);
    return config;
}

struct config *load_bytes(struct span contents)
{
    write_file(TEST_FILE, contents);
    return load_path(TEST_FILE);
}

struct config *load(const char *contents)
{
    return load_bytes(span_of(contents));
}

void assert_path_refused(const char *path, const char *report)
{
    struct buffer errors = {0};
    struct config *config = config_load(path, &errors);
    assert_string_equal(buffer_string(&errors), report);
    assert_null(config);
    buffer_free(&errors);
}

void assert_refused(struct span contents, const char *report)
{
    write_file(TEST_FILE, contents);
    assert_path_refused(TEST_FILE, report);
}
