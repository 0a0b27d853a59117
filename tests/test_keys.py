"""Which requests share a stored response, and caching settings for parts of a site."""

import pytest

from harness import FRESH, HIT, HOST, HOUR, KB, SITE, STORED, about, reply, section, site


@pytest.fixture(autouse=True)
def everything_is_fresh(origin):
    origin.on(None, reply(FRESH))


def test_hosts_case_default_port_and_trailing_dot_do_not_count(client):
    client.get("/a")
    for host in HOST.upper(), f"{HOST}:80", f"{HOST}.", f"{HOST}.:80", f"{HOST}:":
        assert client.get("/a", f"Host: {host}").cache == HIT, host


@site(hosts="*.example")
def test_other_hosts_and_ports_of_a_site_are_apart(client):
    for host in HOST, "other.example", f"{HOST}:8080", f"{HOST}:443":
        assert client.get("/a", f"Host: {host}").cache == STORED, host


def test_every_byte_of_the_target_counts(client):
    for target in ("/a", "/A", "/a/", "//a", "/./a", "/%61", "/a?", "/a?x=1", "/a?x=2", "/a;x=1",
                   "/a?x=1&y=2", "/a?y=2&x=1", "/a%3Fx=1", "/a%00", "/a%00b"):
        assert client.get(target).cache == STORED, target


def test_urls_of_32_kb_are_cached_and_compared_in_full(origin, client):
    stem = "/" + "x" * 32 * KB
    assert client.get(stem + "a").cache == client.get(stem + "b").cache == STORED
    assert origin.last.target == stem + "b"
    assert client.get(stem + "a").cache == HIT


def test_forwarding_fields_from_a_client_do_not_choose_the_key(client):
    client.get("/a", "X-Forwarded-Host: other.example", "X-Forwarded-Proto: https")
    assert client.get("/a").cache == HIT


@site(ignore_query="utm_*, fbclid")
def test_ignore_query(origin, client):
    client.get("/a?utm_source=mail&id=1&fbclid=x")
    assert origin.last.target == "/a?utm_source=mail&id=1&fbclid=x"
    for query in "id=1", "id=1&utm_medium=a&utm_=b", "fbclid&id=1":
        assert client.get(f"/a?{query}").cache == HIT, query
    for query in "id=2", "id=1&my_utm_source=a", "id=1&fbclids=a", "id=1&x=utm_source":
        assert client.get(f"/a?{query}").cache == STORED, query
    client.get("/b")
    assert client.get("/b?utm_source=mail").cache == HIT


@site(ignore_query="*")
def test_whole_query_can_be_ignored(client):
    client.get("/a?x=1&y=2")
    assert client.get("/a").cache == client.get("/a?z").cache == HIT


@site(sort_query="yes")
def test_sort_query(origin, client):
    client.get("/a?c=3&a=1&b=2")
    assert origin.last.target == "/a?c=3&a=1&b=2"
    assert client.get("/a?b=2&c=3&a=1").cache == HIT
    assert client.get("/a?a=2&b=1&c=3").cache == STORED


@site(sort_query="yes")
def test_sort_query_keeps_the_order_of_a_repeated_parameter(client):
    client.get("/a?x=1&x=2&a=0")
    assert client.get("/a?a=0&x=1&x=2").cache == HIT
    assert client.get("/a?a=0&x=2&x=1").cache == STORED


@site(sort_query="yes")
def test_sort_query_with_thousands_of_parameters(client):
    parameters = [f"p{number}=1" for number in range(3000)]
    client.get("/a?" + "&".join(parameters))
    assert client.get("/a?" + "&".join(reversed(parameters))).cache == HIT


@section(f"{SITE} /static/*", ttl="500s")
@section(f"{SITE} /static/fonts/*", ttl="900s")
@section(f"{SITE} /exact", ttl="700s")
def test_longest_matching_path_section_wins(client):
    expected = {"/static/a.css": 500, "/static/deep/er.css": 500, "/static/fonts/a": 900,
                "/exact": 700, "/exact?x=1": 700, "/exactly": HOUR, "/statics": HOUR,
                "/a/static/b": HOUR, "/a?/static/b": HOUR}
    for target, lifetime in expected.items():
        client.get(target)
        assert client.get(target).lifetime == about(lifetime), target


@section(f"{SITE} /static/*", ttl="500s")
@section(f"{SITE} *.css", ttl="500s")
@section(f"{SITE} /@a%2Fb/*", ttl="500s")
@section(f"{SITE} /account/*", cache="off")
def test_path_that_the_origin_may_read_as_another_sections_is_not_cached(origin, client):
    for target in ("/static/../me", "/static/..%2fme", "/static/%2E%2e/me", "/static/..\\me",
                   "/static/..;/me", "/static/a//../../me", "/me;.css", "/me%3B.css", "/me#.css",
                   "/%61ccount/me", "//account/me", "/./account/me", "/account;a/me",
                   "/static/" + "a" * KB + "/../../me"):
        assert (client.get(target).detail, origin.last.target) == ("cache-off", target)
    for target in ("/static/a%20b", "/static//a", "/static/a/../b", "/static/.a;b", "/static/%",
                   "/%C3%A9.css", "/@a%2Fb/c"):
        client.get(target)
        assert client.get(target).lifetime == about(500), target


@section("defaults", max_ttl="500s", sort_query="yes")
@site(ignore_query="utm_*", max_ttl="700s")
@section(f"{SITE} /static/*", set_cookie="strip")
def test_path_section_inherits_from_its_site_and_the_defaults(origin, client):
    origin.on(None, reply(FRESH, "Set-Cookie: id=1"))
    client.get("/static/a?x=1&y=2")
    hit = client.get("/static/a?y=2&utm_source=mail&x=1")
    assert (hit.cache, hit.lifetime, hit["Set-Cookie"]) == (HIT, about(700), None)
    assert client.get("/a").detail == "set-cookie"


@site(cache="off", bypass_cookies="session")
@section(f"{SITE} /static/*", cache="on", bypass_cookies="")
def test_path_section_can_undo_its_sites_settings(client):
    assert client.get("/a").detail == "cache-off"
    assert client.get("/static/a", "Cookie: session=1").cache == STORED
