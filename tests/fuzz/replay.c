/* Runs each target on its files in corpus/, as a test for each file. No libFuzzer is needed. */
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "../unit/support.h"
#include "base/file.h"
#include "fuzz.h"
#include "sandbox.h"
#include "site/config.h"

static const struct target *target;
static char neighbour[PATH_MAX];

static void replay(void **path)
{
    struct buffer input = {0};
    int file = open(*path, O_RDONLY);
    assert_int_equal(file_read_all(file, &input), 0);
    close(file);
    target_run(target, buffer_span(&input));
    buffer_free(&input);
}

static int replay_folder(const char *corpus)
{
    struct buffer pattern = {0};
    glob_t found;
    buffer_printf(&pattern, "%s/%s/*", corpus, target->name);
    require(glob(buffer_string(&pattern), 0, NULL, &found) == 0);
    int failures = 0;
    for (char **path = found.gl_pathv; *path; path++) {
        const struct CMUnitTest test[] = {
            {.name = *path + strlen(corpus) + 1, .test_func = replay, .initial_state = *path}};
        failures += cmocka_run_group_tests_name(target->name, test, NULL, NULL);
    }
    globfree(&found);
    buffer_free(&pattern);
    return failures;
}

static bool loads_with_file(const char *path)
{
    struct buffer *text = new_buffer();
    buffer_printf(text, "[site a]\nhosts = *\norigin = https://a.test\norigin_ca = \"%s\"\n", path);
    struct config *config =
        config_load(scratch_file("larder.ini", buffer_span(text)), new_buffer());
    config_free(config);
    return config != NULL;
}

static void reach_for_neighbour(struct span input UNUSED)
{
    struct buffer *roundabout = new_buffer();
    buffer_printf(roundabout, "..%s", strrchr(neighbour, '/'));
    assert_true(loads_with_file(scratch_file("inside", SPAN(""))));
    assert_false(loads_with_file(neighbour));
    assert_false(loads_with_file(buffer_string(roundabout)));
}

static void a_target_opens_no_file_outside_its_folder(void **state UNUSED)
{
    (void)snprintf(neighbour, sizeof neighbour, "%s-neighbour", scratch_folder());
    assert_int_equal(close(open(neighbour, O_WRONLY | O_CREAT, 0600)), 0);
    target_run(&(struct target){"neighbour", reach_for_neighbour}, SPAN(""));
    assert_int_equal(unlink(neighbour), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_target_opens_no_file_outside_its_folder)};
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    const char *top = getenv("srcdir"); /* as make check sets it */
    char corpus[PATH_MAX];
    (void)snprintf(corpus, sizeof corpus, "%s/tests/fuzz/corpus", top ? top : ".");
    for (target = targets; target->name; target++)
        failures += replay_folder(corpus);
    return failures != 0;
}
