/* A file as people really save it reads the same as a clean one. */
#include "test_config_support.h"

#include <errno.h>
#include <iconv.h>

#include "base/clock.h"
#include "site/ini/key_value.h"

#define CLEAN                                                                                \
    "[cache]\nram = 512M\n[site shop]\nhosts = a.example, b.example\norigin = http://o:81\n" \
    "sort_query = on\ncoherence = validate\n[site shop /x/*]\nttl = 5m\n"

static void assert_reads_as_clean(struct span contents)
{
    struct config *config = load_bytes(contents);
    assert_int_equal(config->cache.ram, 512 * MIB);
    assert_int_equal(config->site_count, 1);
    const struct site *site = config->sites;
    assert_string_equal(site->name, "shop");
    assert_int_equal(site->hosts.count, 2);
    assert_string_equal(site->hosts.items[0], "a.example");
    assert_string_equal(site->hosts.items[1], "b.example");
    assert_string_equal(site->origin.servers.items[0], "http://o:81");
    assert_true(site->policy.sort_query);
    assert_int_equal(site->policy.coherence, COHERENCE_VALIDATE);
    assert_int_equal(site_policy(site, SPAN("/x/y"))->ttl, 5 * MINUTE);
    config_free(config);
}

static void assert_same_after_replacing(const char *old, const char *new)
{
    assert_non_null(strstr(CLEAN, old));
    struct buffer text = {0};
    for (struct span rest = SPAN(CLEAN); rest.length > 0;) {
        if (span_skip(&rest, span_of(old))) {
            buffer_append(&text, span_of(new));
        } else {
            buffer_append_char(&text, rest.data[0]);
            rest = span_after(rest, 1);
        }
    }
    assert_reads_as_clean(buffer_span(&text));
    buffer_free(&text);
}

static void test_spellings(void **state UNUSED)
{
    static const char *const changes[][2] = {
        {"\n", "\n"},
        {"\n", "\r\n"},
        {"\n", "\r"},
        {"\n", "\r\r\n"},
        {"\n", " \t\n\n \t "},
        {"\n", " ; it's [a] \"comment\n"},
        {"\n", "\t# caf\xE9\n"},
        {"\n", "\n; \xFF\xFE\n#a = b\n"},
        {"\n", "\u00A0\n\u00A0"},
        {"]\n", "];comment]\n"},
        {"5m\n", "5m"},
        {"5m\n", "5m\r\n\x1A"},
        {"5m", "5m;comment"},
        {"= on", "= on#comment"},
        {"[", "\uFEFF["},
        {"[", "[ "},
        {"]", " ]"},
        {" = ", "="},
        {" = ", ": "},
        {" = ", ":"},
        {" ", "\t"},
        {" ", "\u00A0"},
        {"512M", "512\u202FMB"},
        {"[cache]", "[CACHE]"},
        {"[site", "[Site"},
        {"shop /x/*", "SHOP '/x/*'"},
        {"shop", "\"shop\""},
        {"origin", "ORIGIN"},
        {"validate", "Validate"},
        {"512M", "\"512M\""},
        {"512M", "'512 M' ; quoted"},
        {"512M", "\u201C512M\u201D"},
        {"http://o:81", "\"HTTP://O:81/\";comment"},
        {"a.example, b.example", "\"a.example, b.example\""},
        {"a.example, b.example", "\"a.example\",'b.example'"},
        {"a.example, b.example", "A.Example. b.example,"},
    };
    for (size_t i = 0; i < COUNT_OF(changes); i++)
        assert_same_after_replacing(changes[i][0], changes[i][1]);
}

static struct span encode(const char *text, const char *encoding)
{
    static char encoded[2048];
    char *from = (char *)text;
    char *to = encoded;
    size_t left = strlen(text);
    size_t room = sizeof encoded;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    assert_int_equal(iconv(converter, &from, &left, &to, &room), 0);
    iconv_close(converter);
    return span_between(encoded, to);
}

static void test_encodings(void **state UNUSED)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        assert_reads_as_clean(encode(CLEAN, encodings[i]));
        assert_reads_as_clean(encode("\uFEFF" CLEAN, encodings[i]));
        assert_reads_as_clean(encode(";\u8A2D\u5B9A \U0001F600\r\n" CLEAN, encodings[i]));

        struct config *config =
            load_bytes(encode("[server]\naccess_log=/\u00E9\u8A2D\U0001F600", encodings[i]));
        assert_string_equal(config->server.access_log.path, "/\u00E9\u8A2D\U0001F600");
        config_free(config);
    }
}

static void test_damaged_utf16(void **state UNUSED)
{
    struct span whole = encode("\uFEFF[cache]\r\nram = 1G", "UTF-16LE");
    assert_refused(span_first(whole, whole.length - 1),
                   "t.ini:2: the file looks like UTF-16LE, but a character here is damaged or cut "
                   "short; save it as UTF-8\n");
}

static void test_values_keep_their_marks(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"/a#b;c", "/a#b;c"},
        {"\"/a ; b # c\" ; d", "/a ; b # c"},
        {"/it's here  ; d", "/it's here"},
        {"'/a \"b\" '", "/a \"b\" "},
        {"/a=b:c\\n", "/a=b:c\\n"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer text = {0};
        buffer_printf(&text, "[server]\naccess_log = %s\n", cases[i][0]);
        struct config *config = load_bytes(buffer_span(&text));
        assert_string_equal(config->server.access_log.path, cases[i][1]);
        config_free(config);
        buffer_free(&text);
    }
}

/* inih's buffer usually has 200 bytes, so the lengths up to 1,000 cross its edge. */
static void test_lines_of_every_length(void **state UNUSED)
{
    for (int length = 1; length < 1000; length++) {
        struct buffer text = {0};
        buffer_printf(&text, "[server]\naccess_log = /%0*d\nworkers = 3", length, 7);
        struct config *config = load_bytes(buffer_span(&text));
        assert_int_equal(strlen(config->server.access_log.path), length + 1);
        assert_int_equal(config->server.workers, 3);
        config_free(config);
        buffer_free(&text);
    }
}

static void assert_splits(struct span line, struct span key, struct span value)
{
    struct span found_key, found_value;
    assert_int_equal(key_value_split(line, &found_key, &found_value), 0);
    assert_true(span_equal(found_key, key) && span_equal(found_value, value));
}

/* A header field's name may have a "#", which must not begin a comment at any offset. */
static void test_keys_and_gaps_of_every_length(void **state UNUSED)
{
    const struct span value = SPAN("a ; b = c: d");
    for (int length = 1; length < 500; length++) {
        struct buffer line = {0};
        buffer_printf(&line, "%0*d#x", length, 7);
        size_t key_length = line.length;
        buffer_printf(&line, "%*s%c%*s%s", length - 1, "", "=:"[length % 2], length, "",
                      value.data);
        struct span key = span_first(buffer_span(&line), key_length);
        assert_splits(buffer_span(&line), key, value);
        struct span unset;
        assert_int_equal(key_value_split(key, &unset, &unset), EINVAL);
        buffer_free(&line);
    }
}

static void test_very_long_lines_and_names(void **state UNUSED)
{
    struct buffer text = {0};
    buffer_printf(&text, "; %0*d = 1\n[defaults]\norigin = http://o\n", 1000000, 0);
    buffer_printf(&text, "[site %0*d]\n[site %0*d]\nhosts = ", 5000, 1, 5000, 2);
    for (int i = 0; i < 50000; i++)
        buffer_printf(&text, "h%d.example, ", i);
    struct config *config = load_bytes(buffer_span(&text));
    assert_int_equal(config->site_count, 2);
    assert_int_equal(strlen(config->sites[0].name), 5000);
    assert_int_equal(config->sites[1].hosts.count, 50000);
    assert_ptr_equal(config_site_for_host(config, SPAN("h49999.example")), &config->sites[1]);
    config_free(config);
    buffer_free(&text);
}

static void test_pattern_with_brackets(void **state UNUSED)
{
    struct config *config = load("[site a]\norigin = http://o\n[site a /x[1]/*] ; [y]\nttl = 1\n");
    assert_int_equal(site_policy(config->sites, SPAN("/x[1]/z"))->ttl, SECOND);
    config_free(config);
}

/* Debian's inih has a variable for each choice that upstream's makes when it is compiled. */
extern int ini_max_line __attribute__((weak));
extern int ini_initial_alloc __attribute__((weak));
extern bool ini_use_stack __attribute__((weak));
extern bool ini_allow_realloc __attribute__((weak));
extern bool ini_allow_bom __attribute__((weak));
extern bool ini_allow_multiline __attribute__((weak));
extern bool ini_allow_inline_comments __attribute__((weak));
extern bool ini_allow_no_value __attribute__((weak));
extern bool ini_stop_on_first_error __attribute__((weak));

static void test_other_builds_of_inih(void **state)
{
    if (!&ini_max_line)
        skip();
    assert_int_equal(ini_max_line, 200); /* as upstream's, so the other tests ran with no help */
    bool *choices[] = {&ini_use_stack,          &ini_allow_realloc,         &ini_allow_bom,
                       &ini_allow_multiline,    &ini_allow_inline_comments, &ini_allow_no_value,
                       &ini_stop_on_first_error};
    ini_max_line = 32;
    ini_initial_alloc = 8;
    for (unsigned build = 0; build < 1U << COUNT_OF(choices); build++) {
        for (size_t i = 0; i < COUNT_OF(choices); i++)
            *choices[i] = (build >> i) & 1;
        assert_reads_as_clean(SPAN(CLEAN));
        test_values_keep_their_marks(state);
        test_keys_and_gaps_of_every_length(state);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_spellings),
        cmocka_unit_test(test_encodings),
        cmocka_unit_test(test_damaged_utf16),
        cmocka_unit_test(test_values_keep_their_marks),
        cmocka_unit_test(test_lines_of_every_length),
        cmocka_unit_test(test_keys_and_gaps_of_every_length),
        cmocka_unit_test(test_very_long_lines_and_names),
        cmocka_unit_test(test_pattern_with_brackets),
        cmocka_unit_test(test_other_builds_of_inih), /* last, since it leaves inih changed */
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
