/* What the configuration's tests share. They load real files, in a temporary directory that is the
 * working directory while they run. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "site/config.h"

#define TEST_FILE "t.ini"

/* A group's setup and teardown. */
int enter_temporary_directory(void **state);
int leave_temporary_directory(void **state);

/* The absolute path of `name` in that directory, or in the source tree. Good until the next
 * call. */
const char *temporary_path(const char *name);
const char *source_path(const char *name);

void write_file(const char *path, struct span contents);

/* These fail the test if the file is refused. */
struct config *load_path(const char *path);
struct config *load_bytes(struct span contents);
struct config *load(const char *contents);

/* These check that the file is refused with exactly this report. */
void assert_path_refused(const char *path, const char *report);
void assert_refused(struct span contents, const char *report);
