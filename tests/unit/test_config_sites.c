/* Routing by host, inheritance, path sections, and whole configurations. */
#include "test_config_support.h"

#include <stdio.h>

#include "base/clock.h"
#include "site/key_fingerprint.h"

static const char *site_for(const struct config *config, const char *host)
{
    const struct site *site = config_site_for_host(config, span_of(host));
    return site ? site->name : "none";
}

static void test_no_sites(void **state UNUSED)
{
    struct config *config = load("");
    assert_int_equal(config->site_count, 0);
    assert_string_equal(site_for(config, "a"), "none");
    config_free(config);
}

#define SITES                                                                                 \
    "[defaults]\norigin = http://o\n[site wide]\nhosts = *.x\n[site narrow]\nhosts = *.b.x\n" \
    "[site exact]\nhosts = a.b.x, [::1], 10.0.0.1\n"

static void test_routing(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"a.b.x", "exact"},    {"[::1]", "exact"},
        {"10.0.0.1", "exact"}, {"c.b.x", "narrow"},
        {"z.a.b.x", "narrow"}, {"b.x", "wide"},
        {"ab.x", "wide"},      {"a.very.long.name.x", "wide"},
        {"x", NULL},           {".x", NULL},
        {"ax", NULL},          {"a.x.y", NULL},
        {"exact", NULL},       {"", NULL},
    };
    struct config *strict = load(SITES);
    struct config *open = load(SITES "[site rest]\nhosts = *\n");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *site = cases[i][1];
        assert_string_equal(site_for(strict, cases[i][0]), site ? site : "none");
        assert_string_equal(site_for(open, cases[i][0]), site ? site : "rest");
    }
    assert_ptr_equal(config_site_for_host(open, SPAN_ABSENT), &open->sites[3]);
    config_free(strict);
    config_free(open);
}

static void test_ten_thousand_sites(void **state UNUSED)
{
    struct buffer text = {0};
    for (int i = 0; i < 10000; i++)
        buffer_printf(
            &text, "[site s%d]\nhosts = h%d, *.h%d\norigin = http://o\n[site s%d /*]\nttl = %d\n",
            i, i, i, i, i);
    struct config *config = load_bytes(buffer_span(&text));
    assert_int_equal(config->site_count, 10000);
    for (int i = 0; i < 10000; i++) {
        const struct site *site = &config->sites[i];
        char host[32];
        snprintf(host, sizeof host, "a.h%d", i);
        assert_ptr_equal(config_site_for_host(config, span_of(host)), site);
        assert_ptr_equal(config_site_for_host(config, span_of(host + 2)), site);
        assert_int_equal(site->index, i);
        assert_int_equal(site_policy(site, SPAN("/"))->ttl, i * SECOND);
    }
    config_free(config);
    buffer_free(&text);
}

static void test_inheritance_ignores_order(void **state UNUSED)
{
    struct config *config = load(
        "[site a /x]\nmax_ttl = unset\nignore_query =\n"
        "[site a]\nttl = 2\norigin_host = unset\n[site b]\norigin = http://b\n"
        "[defaults]\norigin = http://d\norigin_host = h\nttl = 1\nmax_ttl = 9\nignore_query = q\n");
    const struct site *a = &config->sites[0];
    const struct site *b = &config->sites[1];
    assert_string_equal(a->origin.servers.items[0], "http://d");
    assert_string_equal(b->origin.servers.items[0], "http://b");
    assert_null(a->origin.host);
    assert_string_equal(b->origin.host, "h");
    assert_int_equal(a->policy.max_ttl, 9 * SECOND);
    assert_int_equal(a->policy.ignore_query.count, 1);
    assert_int_equal(site_policy(b, SPAN("/x"))->ttl, SECOND);

    const struct cache_policy *path = site_policy(a, SPAN("/x"));
    assert_int_equal(path->ttl, 2 * SECOND);
    assert_int_equal(path->max_ttl, DURATION_UNSET);
    assert_int_equal(path->ignore_query.count, 0);
    config_free(config);
}

static void test_longest_pattern_wins(void **state UNUSED)
{
    static const struct {
        const char *path;
        int64_t seconds;
    } cases[] = {
        {"/", 1},         {"/ab", 1},       {"/AB/c", 1},  {"/ab/", 2},
        {"/ab/c/d", 2},   {"/ab/img/x", 3}, {"/x.js", 4},  {"/ab/x.js", 2},
        {"/ab/x.css", 2}, {"/x.css", 5},    {"/login", 6}, {"/login/x", 1},
    };
    struct config *config = load("[site a]\norigin = http://o\nttl = 1\n"
                                 "[site a *.js]\nttl = 4\n[site a /ab/img/*]\nttl = 3\n"
                                 "[site a /ab/*]\nttl = 2\ncache = off\n[site a *.css]\nttl = 5\n"
                                 "[site a /login]\nttl = 6\n");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct cache_policy *policy = site_policy(config->sites, span_of(cases[i].path));
        assert_int_equal(policy->ttl, cases[i].seconds * SECOND);
        assert_int_equal(policy->cache, cases[i].seconds != 2);
    }
    config_free(config);
}

static void test_one_origin(void **state UNUSED)
{
    struct buffer errors = {0};
    struct config *config = config_for_origin("http://o:81/", NULL, &errors);
    assert_string_equal(site_for(config, "anything"), "default");
    assert_string_equal(config->sites->origin.servers.items[0], "http://o:81");
    assert_int_equal(ntohs(config->server.listen.items->ipv4.sin_port), 8080);
    config_free(config);

    config = config_for_origin("unix:o.sock", "localhost:90", &errors);
    assert_string_equal(config->sites->origin.servers.items[0] + strlen("unix:"),
                        temporary_path("o.sock"));
    assert_int_equal(ntohs(config->server.listen.items->ipv4.sin_port), 90);
    assert_int_equal(errors.length, 0);
    config_free(config);
}

static void test_changes_that_need_a_restart(void **state UNUSED)
{
    struct config *running = load("");
    struct config *reloadable = load("[server]\nlisten = localhost:8080\nidle_timeout = 1\n" SITES);
    struct config *other = load("[server]\nlisten = 8080\nworkers = 2\nnode = b\n");
    struct buffer names = {0};
    assert_false(config_needs_restart(running, reloadable, &names));
    assert_true(config_needs_restart(running, other, &names));
    assert_string_equal(buffer_string(&names), "node, listen, workers");
    buffer_free(&names);
    config_free(running);
    config_free(reloadable);
    config_free(other);
}

static void test_example_file(void **state UNUSED)
{
    struct config *config = load_path(source_path("conf/larder.ini"));
    assert_string_equal(site_for(config, "other.example"), "fallback");
    assert_string_equal(site_for(config, "www.shop.example"), "shop");
    const struct site *shop = config->sites;
    assert_int_equal(site_policy(shop, SPAN("/"))->bypass_cookies.count, 2);
    assert_int_equal(site_policy(shop, SPAN("/static/a.css"))->bypass_cookies.count, 0);
    assert_int_equal(site_policy(shop, SPAN("/static/a.css"))->ttl, 7 * DAY);
    assert_false(site_policy(shop, SPAN("/checkout"))->cache);
    config_free(config);
}

static uint64_t key_fingerprint_of(const char *settings)
{
    struct buffer text = {0};
    buffer_printf(&text, "[site a]\norigin = http://o\n%s", settings);
    struct config *config = load_bytes(buffer_span(&text));
    uint64_t key_fingerprint = site_key_fingerprint(config->sites);
    config_free(config);
    buffer_free(&text);
    return key_fingerprint;
}

#define OFF(pattern) "[site a " pattern "]\ncache = off\n"
#define TTL(pattern) "[site a " pattern "]\nttl = 1h\n"

static void test_key_fingerprint_changes_with_keys_alone(void **state UNUSED)
{
    static const struct {
        const char *before, *after;
        bool alike;
    } cases[] = {
        {"ignore_query = a, b\nslice = 1M\n", "ignore_query = b, a\nslice = 2M\n", true},
        {"", TTL("/a/*"), true},
        {OFF("/"), OFF("/") TTL("/static/*"), true},
        {OFF("/login"), OFF("/login") TTL("/login-help"), true},
        {OFF("*.php"), OFF("*.php") TTL("*.css"), true},
        {OFF("/api/*"), OFF("/api/*") TTL("/assets/*") TTL("*.js") OFF("/api/v2/*"), true},
        {OFF("/a/*") OFF("*.js"), OFF("*.js") OFF("/a/*"), true},
        {"", "cache = off\n", false},
        {"", "slice = 1M\n", false},
        {"", "sort_query = on\n", false},
        {"ignore_query = a\n", "ignore_query = a, b\n", false},
        {OFF("/a/*"), OFF("/b/*"), false},
        {OFF("/api/*"), OFF("/api/*") TTL("*.webmanifest"), false},
        {OFF("/api/*"), OFF("/api/*") TTL("/api/logo"), false},
        {OFF("/api/*") TTL("*.html"), TTL("*.html") OFF("/api/*"), false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if ((key_fingerprint_of(cases[i].before) == key_fingerprint_of(cases[i].after)) !=
            cases[i].alike)
            fail_msg("from\n%sto\n%s", cases[i].before, cases[i].after);
    }
}

/* A different number would make every such site's content need revalidation after an upgrade. */
static void test_key_fingerprint_is_what_cache_files_hold(void **state UNUSED)
{
    assert_int_equal(key_fingerprint_of(""), 0xef46db3751d8e999);
    assert_int_equal(key_fingerprint_of("ignore_query = a, b\nsort_query = on\nslice = 1M\n" OFF(
                         "/api/*") TTL("*.html") TTL("/api/logo") TTL("/static/*")),
                     0xc6b71a2dde6f45af);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_no_sites),
        cmocka_unit_test(test_routing),
        cmocka_unit_test(test_ten_thousand_sites),
        cmocka_unit_test(test_inheritance_ignores_order),
        cmocka_unit_test(test_longest_pattern_wins),
        cmocka_unit_test(test_one_origin),
        cmocka_unit_test(test_changes_that_need_a_restart),
        cmocka_unit_test(test_example_file),
        cmocka_unit_test(test_key_fingerprint_changes_with_keys_alone),
        cmocka_unit_test(test_key_fingerprint_is_what_cache_files_hold),
    };
    return cmocka_run_group_tests(tests, enter_temporary_directory, leave_temporary_directory);
}
