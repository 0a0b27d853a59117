/* The errors that a bad file gets, word for word. */
#include "test_config_support.h"

#include <sys/stat.h>

#define SITE "[site a]\norigin = http://o\n"

static void test_all_errors_in_line_order(void **state UNUSED)
{
    assert_refused(
        SPAN("[site a /x]\r\nttl = soon\r\n[site a]\r\nnonsense\r\n[defaults]\r\ncache = of\r\n"
             "[sever]\r\nworkers = 0\r\n"),
        "t.ini:2: ttl: \"soon\" is not a duration such as 500ms, 30s, 5m, 2h or 7d\n"
        "t.ini:3: origin: missing; the site \"a\" needs one, here or in [defaults]\n"
        "t.ini:4: expected \"key = value\", a [section] or a comment, not \"nonsense\"\n"
        "t.ini:6: cache: \"of\" is not on or off; did you mean \"off\"?\n"
        "t.ini:7: unknown section \"sever\"; did you mean \"server\"?\n"
        "t.ini:8: workers: \"0\" is too small: it must be at least 1\n");
}

static void test_unreadable_files(void **state UNUSED)
{
    assert_path_refused("absent", "absent: cannot be read: No such file or directory\n");
    assert_path_refused(".", ".: cannot be read: it is a directory, not a file\n");
    assert_int_equal(mkfifo("pipe", 0600), 0);
    assert_path_refused("pipe", "pipe: cannot be read: it is not a regular file\n");
}

static void test_bad_bytes(void **state UNUSED)
{
    assert_refused(SPAN("[\0cache]\n"), "t.ini:1: a NUL byte (0x00) in column 2\n");
    assert_refused(SPAN("[cache]\nram = 1G\0\0\n; \x1B[0m\n"),
                   "t.ini:2: a NUL byte (0x00) in column 9\n"
                   "t.ini:3: a control byte (0x1B) in column 3\n");
    assert_refused(SPAN("[server]\naccess_log = /caf\xE9.log\n"),
                   "t.ini:2: \"/caf\\xE9.log\" is not UTF-8; save the file as UTF-8\n");
    assert_refused(SPAN("[server]\naccess_log = /\xC0\xAF\n"),
                   "t.ini:2: \"/\\xC0\\xAF\" is not UTF-8; save the file as UTF-8\n");
}

static void test_bad_lines(void **state UNUSED)
{
    assert_refused(SPAN("ram = 1G\n"),
                   "t.ini:1: \"ram\" comes before any section, such as [server] or [site NAME]\n");
    assert_refused(SPAN("[cache]\n= 1G\n"),
                   "t.ini:2: expected \"key = value\", a [section] or a comment, not \"= 1G\"\n");
    assert_refused(SPAN("[cache]\nram = \"1G\n"), "t.ini:2: a quote is opened and never closed\n");
    assert_refused(SPAN("[cache\nram = 1G\n"), "t.ini:1: the section's closing \"]\" is missing\n");
    assert_refused(SPAN("[cache] ram = 1G\n"),
                   "t.ini:1: only a comment may follow a section's \"]\", not \"ram = 1G\"\n");
    assert_refused(SPAN(SITE "hosts = a,\n    b\n"),
                   "t.ini:4: expected \"key = value\", a [section] or a comment, not \"b\"\n");
}

static void test_unknown_keys(void **state UNUSED)
{
    assert_refused(
        SPAN("[server]\nlisen = 80\nmax-connections = 1\nzzz = 1\nrma = 1G\n"),
        "t.ini:2: unknown setting \"lisen\"; did you mean \"listen\"?\n"
        "t.ini:3: unknown setting \"max-connections\"; did you mean \"max_connections\"?\n"
        "t.ini:4: unknown setting \"zzz\"; larder.ini(5) lists them all\n"
        "t.ini:5: unknown setting \"rma\"; did you mean \"ram\", in [cache]?\n");
    assert_refused(SPAN(SITE "origin host = b\n"),
                   "t.ini:3: unknown setting \"origin host\"; did you mean \"origin_host\"?\n");
}

static void test_one_mistake_is_one_error(void **state UNUSED)
{
    assert_refused(SPAN("[site a]\norign = http://o\n"),
                   "t.ini:2: unknown setting \"orign\"; did you mean \"origin\"?\n");
    assert_refused(SPAN("[site a]\norigin http://o\n"),
                   "t.ini:2: origin: an \"=\" must follow the key\n");
    assert_refused(SPAN("[defaults]\norigin = o\n[site a]\n[site b]\n"),
                   "t.ini:2: origin: \"o\" must start with http://, https:// or unix:\n");
    assert_refused(SPAN("[backend]\nport = 80\n"),
                   "t.ini:1: unknown section \"backend\"; expected [server], [cache], [admin], "
                   "[defaults], [site NAME], [cluster] or [node NAME]\n");
}

static void test_keys_in_the_wrong_section(void **state UNUSED)
{
    assert_refused(
        SPAN(
            SITE
            "[site a /x]\norigin = http://p\n[defaults]\nhosts = b\n[server]\nRAM = 1G\nttl = 1\n"),
        "t.ini:4: origin: belongs in [defaults] or [site NAME], not in [site NAME /PATTERN]\n"
        "t.ini:6: hosts: belongs in [site NAME], not in [defaults]\n"
        "t.ini:8: ram: belongs in [cache], [defaults], [site NAME] or [node NAME], not in "
        "[server]\n"
        "t.ini:9: ttl: belongs in [defaults], [site NAME] or [site NAME /PATTERN], not in "
        "[server]\n");
}

static void test_repeats(void **state UNUSED)
{
    assert_refused(SPAN("[cache]\nram = 1G\nRam = 1G\n[Cache]\nram = 1\n"),
                   "t.ini:3: ram: repeated; it is already set on line 2\n"
                   "t.ini:4: repeated section; it already begins on line 1\n"
                   "t.ini:5: ram: \"1\" is too small: it must be at least 64K\n");
    assert_refused(SPAN(SITE "[site A]\n[site a /x]\n[site a /X]\n[site a  /x]\n"),
                   "t.ini:3: repeated section; it already begins on line 1\n"
                   "t.ini:6: repeated section; it already begins on line 4\n");
}

static void test_hosts_claimed_twice(void **state UNUSED)
{
    assert_refused(SPAN("[defaults]\norigin = http://o\n[site a]\n[site b]\nhosts = A., *.x, *, d\n"
                        "[site c]\nhosts = *.X, *\n[site d]\n"),
                   "t.ini:5: hosts: \"a\" is already claimed by the site \"a\" on line 3\n"
                   "t.ini:7: hosts: \"*.x\" is already claimed by the site \"b\" on line 5\n"
                   "t.ini:7: hosts: \"*\" is already claimed by the site \"b\" on line 5\n"
                   "t.ini:8: hosts: \"d\" is already claimed by the site \"b\" on line 5\n");
}

static void test_bad_headings(void **state UNUSED)
{
    assert_refused(
        SPAN("[server main]\n[site]\norigin = http://o\n[site *.a]\norigin = http://o\n"),
        "t.ini:1: [server] takes no name, but \"main\" follows it\n"
        "t.ini:2: a site needs a name, as in [site shop]\n"
        "t.ini:4: the site name \"*.a\" can have only letters, digits, \".\", \"_\" and \"-\"; "
        "list host names in hosts\n");
    assert_refused(SPAN("[site shop]\norigin = http://o\n[site shpo /x]\n"),
                   "t.ini:3: the site \"shpo\" has no [site NAME] section of its own; did you mean "
                   "\"shop\"?\n");
    assert_refused(SPAN(SITE "[site a x/*]\n[site a /x?y]\n[site a /x /y]\n"),
                   "t.ini:3: the path pattern \"x/*\" must start with / or *, and a site's name "
                   "cannot have spaces\n"
                   "t.ini:4: the path pattern \"/x?y\" has a \"?\", but paths are matched without "
                   "their query and * is the only wildcard\n"
                   "t.ini:5: the path pattern \"/x /y\" must be one pattern, written as clients "
                   "send it: with %20 for a space, and likewise for all that is not ASCII\n");
}

static void test_password_is_not_printed(void **state UNUSED)
{
    assert_refused(
        SPAN("[site a]\norigin = http://u:secret@o, http://p\n"),
        "t.ini:2: origin: the URL has a user name or password, which is not supported\n");
}

static void test_command_line(void **state UNUSED)
{
    struct buffer errors = {0};
    assert_null(config_for_origin("o:80", "", &errors));
    assert_string_equal(
        buffer_string(&errors),
        "command line: listen: the value is missing\n"
        "command line: origin: \"o:80\" must start with http://, https:// or unix:\n");
    buffer_free(&errors);
}

/* Each result is a configuration or a report, never both or neither. */
static void test_every_byte_damaged(void **state UNUSED)
{
    char text[] = "[server]\nlisten = [::1]:80, unix:s\naccess_log = 'a b' ; c\n[site a]\n"
                  "hosts = *.a, [::1]\norigin = http://o:1/\n[site a /*]\nttl = 1.5h 2m\n";
    struct span damage = SPAN("\0\n \"[]=:;,.*\xFF");
    for (size_t i = 0; i < sizeof text - 1; i++) {
        char original = text[i];
        for (size_t j = 0; j < damage.length; j++) {
            text[i] = damage.data[j];
            write_file(TEST_FILE, (struct span){text, sizeof text - 1});
            struct buffer errors = {0};
            struct config *config = config_load(TEST_FILE, &errors);
            assert_true(config ? errors.length == 0
                               : span_matches_glob(buffer_span(&errors), SPAN("t.ini:*: *\n")));
            config_free(config);
            buffer_free(&errors);
        }
        text[i] = original;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_all_errors_in_line_order),
        cmocka_unit_test(test_unreadable_files),
        cmocka_unit_test(test_bad_bytes),
        cmocka_unit_test(test_bad_lines),
        cmocka_unit_test(test_unknown_keys),
        cmocka_unit_test(test_one_mistake_is_one_error),
        cmocka_unit_test(test_keys_in_the_wrong_section),
        cmocka_unit_test(test_repeats),
        cmocka_unit_test(test_hosts_claimed_twice),
        cmocka_unit_test(test_bad_headings),
        cmocka_unit_test(test_password_is_not_printed),
        cmocka_unit_test(test_command_line),
        cmocka_unit_test(test_every_byte_damaged),
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
