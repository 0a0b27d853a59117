/* Each setting's default, and what each type of value accepts and refuses. */
#include "test_config_support.h"

#include <sys/stat.h>

#include "base/clock.h"
#include "site/settings.h"

struct value_case {
    const char *key;
    const char *text;
    const char *expected;
};

/* Writes a file that sets one setting, on its second line. */
static const struct setting *write_setting(const char *key, const char *value)
{
    const struct setting *setting = setting_find(span_of(key), ~0U);
    assert_non_null(setting);
    struct buffer text = {0};
    if (setting->scopes & SCOPES_OF_CONFIG)
        grammar_describe_scopes(&config_grammar, setting->scopes, &text);
    else
        buffer_append(&text, SPAN("[site a]"));
    buffer_printf(&text, "\n%s = %s\n[defaults]\norigin = http://o\n", key, value);
    write_file(TEST_FILE, buffer_span(&text));
    buffer_free(&text);
    return setting;
}

static void assert_reads(const char *key, const char *value, const char *expected)
{
    const struct setting *setting = write_setting(key, value);
    struct config *config = load_path(TEST_FILE);
    struct buffer text = {0};
    setting_format(setting, config->site_count > 0 ? (void *)config->sites : config, &text);
    assert_string_equal(buffer_string(&text), expected);
    buffer_free(&text);
    config_free(config);
}

static void test_defaults(void **state UNUSED)
{
    struct config *config = load("[site A.example]\norigin = http://o\n");
    const struct server_settings *server = &config->server;
    assert_string_equal(server->node, "larder");
    assert_int_equal(server->listen.count, 1);
    assert_int_equal(ntohl(server->listen.items[0].ipv4.sin_addr.s_addr), INADDR_LOOPBACK);
    assert_int_equal(ntohs(server->listen.items[0].ipv4.sin_port), 8080);
    assert_int_equal(server->workers, 0);
    assert_int_equal(server->access_log.target, LOG_TARGET_OFF);
    assert_int_equal(server->log_format, LOG_FORMAT_COMBINED);
    assert_int_equal(server->max_connections, 50000);
    assert_int_equal(server->header_timeout, 20 * SECOND);
    assert_int_equal(server->idle_timeout, 75 * SECOND);
    assert_int_equal(server->client_timeout, 60 * SECOND);
    assert_int_equal(server->drain_timeout, 30 * SECOND);
    assert_int_equal(config->cache.ram, 1024 * MIB);

    const struct site *site = config->sites;
    assert_string_equal(site->name, "A.example");
    assert_int_equal(site->hosts.count, 1);
    assert_string_equal(site->hosts.items[0], "a.example");
    assert_int_equal(site->origin.servers.count, 1);
    assert_int_equal(site->parents.count, 0);
    assert_null(site->origin.health_path);
    assert_null(site->origin.host);
    assert_null(site->origin.ca);
    assert_int_equal(site->origin.max_connections, 0);
    assert_int_equal(site->origin.connect_timeout, 5 * SECOND);
    assert_int_equal(site->origin.read_timeout, 60 * SECOND);
    assert_int_equal(site->max_request_body, 0);

    const struct cache_policy *policy = &site->policy;
    assert_true(policy->cache);
    assert_int_equal(policy->coherence, COHERENCE_TTL);
    assert_int_equal(policy->ttl, DURATION_UNSET);
    assert_int_equal(policy->default_ttl, DURATION_UNSET);
    assert_int_equal(policy->max_ttl, DURATION_UNSET);
    assert_int_equal(policy->stale_while_revalidate, 0);
    assert_int_equal(policy->stale_if_error, 0);
    assert_int_equal(policy->stale_if_unreachable, HOUR);
    assert_int_equal(policy->set_cookie, SET_COOKIE_BYPASS);
    assert_int_equal(policy->client_refresh, CLIENT_REFRESH_IGNORE);
    assert_int_equal(policy->bypass_cookies.count, 0);
    assert_int_equal(policy->ignore_query.count, 0);
    assert_false(policy->sort_query);
    assert_int_equal(policy->max_object_size, 1024 * MIB);
    config_free(config);
}

static void test_each_row_has_its_own_field(void **state UNUSED)
{
    for (const struct setting *a = settings; a < settings + setting_count; a++) {
        assert_ptr_equal(setting_find(span_of(a->name), a->scopes), a);
        for (const struct setting *b = settings; b < a; b++) {
            if (!(a->scopes & SCOPES_OF_CONFIG) == !(b->scopes & SCOPES_OF_CONFIG) &&
                (a->scopes == SCOPE_NODE) == (b->scopes == SCOPE_NODE))
                assert_int_not_equal(a->offset, b->offset);
        }
    }
}

static void test_sizes(void **state UNUSED)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},
        {"010", 10},
        {"100 bytes", 100},
        {"4k", 4096},
        {"512M", 536870912},
        {"512 MB", 536870912},
        {"512mib", 536870912},
        {"1.5GiB", 1610612736},
        {".5K", 512},
        {"1.1K", 1126},
        {"2T", 2199023255552},
        {"0.99999999999999999999999999K", 1023},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        write_setting("max_request_body", cases[i].text);
        struct config *config = load_path(TEST_FILE);
        assert_int_equal(config->sites->max_request_body, cases[i].bytes);
        config_free(config);
    }
}

static void test_durations(void **state UNUSED)
{
    static const struct {
        const char *text;
        int64_t milliseconds;
    } cases[] = {
        {"0", 0},
        {"0.0s", 0},
        {"90", 90000},
        {"0.25", 250},
        {"500ms", 500},
        {"30s", 30000},
        {"5 min", 300000},
        {"5M", 300000},
        {"2h", 7200000},
        {"1.5 Hours", 5400000},
        {"7d", 604800000},
        {"1w", 604800000},
        {"1y", 31536000000},
        {"1h30m", 5400000},
        {"1 min 5 s", 65000},
        {"Unset", DURATION_UNSET},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        write_setting("ttl", cases[i].text);
        struct config *config = load_path(TEST_FILE);
        assert_int_equal(config->sites->policy.ttl, cases[i].milliseconds);
        config_free(config);
    }
}

static void test_accepted_values(void **state UNUSED)
{
    static const struct value_case cases[] = {
        {"sort_query", "yes", "on"},
        {"sort_query", "TRUE", "on"},
        {"sort_query", "1", "on"},
        {"cache", "No", "off"},
        {"cache", "false", "off"},
        {"cache", "0", "off"},
        {"coherence", "invalidate", "invalidate"},
        {"set_cookie", "STRIP", "strip"},
        {"client_refresh", "honour", "honor"},
        {"log_format", "JSON", "json"},
        {"workers", "AUTO", "auto"},
        {"client_memory", "Auto", "auto"},
        {"client_memory", "2048M", "2G"},
        {"workers", "1024", "1024"},
        {"ram", "65536", "64K"},
        {"drain_timeout", "0", "0"},
        {"ttl", "90 min", "90m"},
        {"max_ttl", "unset", "unset"},
        {"node", "Edge-1.a_b", "Edge-1.a_b"},
        {"access_log", "No", "off"},
        {"access_log", "STDOUT", "stdout"},
        {"access_log", "/dev/stderr", "/dev/stderr"},
        {"listen", "80, [::1]:81 unix:/s", "0.0.0.0:80, [::1]:81, unix:/s"},
        {"listen", "localhost:0, localhost:0", "127.0.0.1:0, 127.0.0.1:0"},
        {"hosts", "A.b., *.C., *, 1.2.3.4, [0:0::A]", "a.b, *.c, *, 1.2.3.4, [::a]"},
        {"origin", "HTTPS://Back_End/", "https://back_end"},
        {"origin", "http://[::1]:8000", "http://[::1]:8000"},
        {"origin", "http://[::1]", "http://[::1]"},
        {"origin", "Unix:/Run/my app@1.sock", "unix:/Run/my app@1.sock"},
        {"origin", "http://A:1,unix:/b c https://d", "http://a:1, unix:/b c, https://d"},
        {"parent", "unix:/a unix:/b", "unix:/a, unix:/b"},
        {"parent", "unset", "unset"},
        {"health_path", "/Up?a=1", "/Up?a=1"},
        {"origin_host", "WWW.example:8443", "www.example:8443"},
        {"origin_host", "unset", "unset"},
        {"ignore_query", "utm_*,Ref  a[]", "utm_*, Ref, a[]"},
        {"bypass_cookies", "", "unset"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_reads(cases[i].key, cases[i].text, cases[i].expected);
        assert_reads(cases[i].key, cases[i].expected, cases[i].expected);
    }
}

/* The value gives one error, which names its line and key and includes the expected words. */
static void assert_value_refused(const struct value_case *test)
{
    write_setting(test->key, test->text);
    struct buffer errors = {0};
    assert_null(config_load(TEST_FILE, &errors));
    struct buffer pattern = {0};
    buffer_printf(&pattern, "t.ini:2: %s: *%s*\n", test->key, test->expected);
    if (!span_matches_glob(buffer_span(&errors), buffer_span(&pattern)) ||
        span_matches_glob(buffer_span(&errors), SPAN("*\n*\n")))
        fail_msg("%s = %s gave %s", test->key, test->text, buffer_string(&errors));
    buffer_free(&pattern);
    buffer_free(&errors);
}

static void test_refused_numbers(void **state UNUSED)
{
    static const struct value_case cases[] = {
        {"ram", "", "the value is missing"},
        {"ram", "; 1G", "the value is missing"},
        {"ram", "65535", "at least 64K"},
        {"ram", "-1G", "not a size"},
        {"ram", "1,5G", "not a size"},
        {"ram", "1 000 000", "not a size"},
        {"ram", "1G 512M", "not a size"},
        {"ram", "1.G", "not a size"},
        {"ram", "1e9", "not a size"},
        {"ram", "G", "not a size"},
        {"ram", "25%", "not a size"},
        {"ram", "1 GiBs", "did you mean \"GiB\"?"},
        {"ram", "100.000", "fraction"},
        {"ram", "16777217T", "at most 1024T"},
        {"ram", "18446744073710600192", "too large"},
        {"max_request_body", "0.0001K", "fraction"},
        {"ttl", "0.0001s", "fraction"},
        {"ttl", "1.5ms", "fraction"},
        {"ttl", "-1", "not a duration"},
        {"ttl", "1h30", "not a duration"},
        {"ttl", "1:30", "not a duration"},
        {"ttl", "5 minuts", "did you mean \"minute\"?"},
        {"ttl", "101y", "at most 100y"},
        {"ttl", "18446744073709551615ms 2ms", "too large"},
        {"stale_if_error", "unset", "not a duration"},
        {"read_timeout", "0", "at least 1ms"},
        {"workers", "0", "at least 1"},
        {"workers", "1025", "at most 1024"},
        {"workers", "atuo", "not \"auto\" or a whole number"},
        {"max_connections", "50,000", "whole number"},
        {"max_connections", "18446744073709551617", "too large"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_value_refused(&cases[i]);
}

static void test_refused_words(void **state UNUSED)
{
    static const struct value_case cases[] = {
        {"cache", "maybe", "is not on or off"},
        {"cache", "ture", "did you mean \"true\"?"},
        {"coherence", "validat", "is not ttl, validate or invalidate; did you mean \"validate\"?"},
        {"client_refresh", "always", "is not ignore or honor"},
        {"node", "1a", "start with a letter"},
        {"node", "a b", "only letters"},
        {"node", "a1234567890123456789012345678901234567890123456789012345678901234",
         "longer than 64"},
        {"access_log", "stdot", "did you mean \"stdout\"?"},
        {"access_log", "yes", "not off, stdout or a path"},
        {"access_log", "/a.log;", "only after a space"},
        {"bypass_cookies", "a;b", "commas"},
        {"ignore_query", "a, b=1", "\"b=1\" is not a name"},
        {"origin_ca", "/nonexistent/ca.pem", "No such file"},
        {"origin_ca", "/", "a directory"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_value_refused(&cases[i]);
}

static void test_refused_places(void **state UNUSED)
{
    static const struct value_case cases[] = {
        {"listen", ",", "missing"},
        {"listen", "127.0.0.1", "port"},
        {"listen", ":65536", "port"},
        {"listen", "http://127.0.0.1:80", "is a URL"},
        {"listen", "*:80, 80", "\"80\" is listed twice"},
        {"hosts", "a:80", "has a port"},
        {"hosts", "[::1]:80", "has a port"},
        {"hosts", "::1", "brackets"},
        {"hosts", "[x]", "IPv6"},
        {"hosts", "https://a", "has a scheme"},
        {"hosts", "a/b", "has a path"},
        {"hosts", "*a.example", "neither alone"},
        {"hosts", "*.[::1]", "neither alone"},
        {"hosts", ".a", "a dot"},
        {"hosts", "a..", "a dot"},
        {"hosts", ".", "no host name"},
        {"hosts", "caf\u00E9.example", "xn--"},
        {"hosts", "a;b", "not a host name"},
        {"hosts", "a, A.", "\"a\" is listed twice"},
        {"origin", "10.0.0.5:8000", "must start with http://"},
        {"origin", "ftp://o", "must start with"},
        {"origin", "htps://o", "did you mean \"https\"?"},
        {"origin", "http://", "no host"},
        {"origin", "http://o/app", "has a path"},
        {"origin", "http://o?a", "has a query"},
        {"origin", "http://o#a", "comment"},
        {"origin", "http://u:p@o", "user name"},
        {"origin", "http://o:0", "port"},
        {"origin", "http://o:", "port"},
        {"origin", "http://o:65536", "port"},
        {"origin", "http://a, http://A/", "listed twice"},
        {"origin", "http://a, b", "\"b\" must start with"},
        {"origin", "unset", "must start with"},
        {"parent", "http://a/b", "has a path"},
        {"health_path", "healthz", "must start with /"},
        {"health_path", "/a b", "%20"},
        {"origin", "unix:", "path is missing"},
        {"origin_host", "http://a", "has a scheme"},
        {"origin_host", "a b", "not a host name"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_value_refused(&cases[i]);
}

static void test_relative_paths(void **state UNUSED)
{
    assert_int_equal(mkdir("my etc", 0700), 0);
    write_file("my etc/ca.pem", SPAN("certificates"));
    write_file("my etc/l.ini", SPAN("[server]\naccess_log = ./yes\nlisten = unix:l.sock\n"
                                    "[site a]\norigin = unix:../o.sock\norigin_ca = ca.pem\n"));
    for (int absolute = 0; absolute <= 1; absolute++) {
        struct config *config =
            load_path(absolute ? temporary_path("my etc/l.ini") : "./my etc/l.ini");
        const struct origin_settings *origin = &config->sites->origin;
        assert_string_equal(config->server.access_log.path, temporary_path("my etc/yes"));
        assert_string_equal(config->server.listen.items->local.sun_path,
                            temporary_path("my etc/l.sock"));
        assert_string_equal(origin->servers.items[0] + strlen("unix:"),
                            temporary_path("my etc/../o.sock"));
        assert_string_equal(origin->ca, temporary_path("my etc/ca.pem"));
        config_free(config);
    }
}

static void test_socket_path_too_long_once_resolved(void **state UNUSED)
{
    struct buffer origin = {0};
    buffer_printf(&origin, "unix:%0100d", 0);
    assert_value_refused(&(struct value_case){"origin", buffer_string(&origin), "at most 107"});
    buffer_free(&origin);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_defaults),
        cmocka_unit_test(test_each_row_has_its_own_field),
        cmocka_unit_test(test_sizes),
        cmocka_unit_test(test_durations),
        cmocka_unit_test(test_accepted_values),
        cmocka_unit_test(test_refused_numbers),
        cmocka_unit_test(test_refused_words),
        cmocka_unit_test(test_refused_places),
        cmocka_unit_test(test_relative_paths),
        cmocka_unit_test(test_socket_path_too_long_once_resolved),
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
