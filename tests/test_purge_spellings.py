"""A purge finds its copy however it is spelled or sent, or else does not claim success."""

import pytest

from harness import (FRESH, HOST, SITE, STORED, Certificate, cache, client_context, eventually,
                     reply, section, site)
from harness.admin import WITH_ADMIN

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only, site(purge_from="127.0.0.1")]

PURGE = "/v1/sites/shop/purge"
REGEX = "X-Purge-Method: regex"
IMAGES = ["/img/1.png", "/img/a/2.png"]


class Copies:
    """What the node holds of the targets that a test has stored."""

    def __init__(self, client):
        self.client = client
        self.targets = []

    def store(self, *targets):
        self.targets = targets
        assert {self.client.get(target).cache for target in targets} == {STORED}

    @property
    def left(self):
        return [target for target in self.targets
                if self.client.head(target, "Cache-Control: only-if-cached").status == 200]


@pytest.fixture
def copies(origin, client):
    origin.on(None, reply(FRESH, "Surrogate-Key: news"))
    return Copies(client)


@pytest.fixture(params=["method", "api"])
def purge(request, client, admin):
    """Purges a target, and returns whether the answer was success."""
    def by_method(target):
        return {200: True, 400: False}[client.request("PURGE", target).status]

    def by_api(target):
        return {200: True, 422: False}[admin.post(PURGE, {"url": target}).status]

    return by_method if request.param == "method" else by_api


def test_a_name_with_punctuation_is_one_url(copies, purge):
    names = ["A*_search", "M*A*S*H", "*NSYNC", "C++", "Pi_(film)", "US$", "a[1]", "a|b", "100%",
             "w.php?title=A*_b.c&action=history"]
    copies.store("/wiki/Apple", *(f"/wiki/{name}" for name in names))
    assert all(purge(target) for target in copies.targets[1:])
    assert copies.left == ["/wiki/Apple"]


def test_a_final_wildcard_is_a_prefix(copies, purge):
    for ending in "*", "**", ".*", "(.*)":
        copies.store(*IMAGES, f"/img/{ending}")
        assert purge(f"/img/{ending}") and copies.left == [], ending


def test_any_other_pattern_is_refused_but_its_own_url_goes(copies, purge):
    patterns = ["/img/*.png", "/img/1*.png", "/.*/1.png", "/*/a/*", "/img/*?v=1", "/img/[0-9]+.png",
                "/img/.+", "/img/1\\.png", "/(img|css)/*", "/img/{1,2}.png", "/a|/img/1.png",
                "/([a-z]*?)sitemap\\.xml"]
    copies.store(*IMAGES, *patterns)
    assert [pattern for pattern in patterns if purge(pattern)] == []
    assert copies.left == IMAGES


def test_other_spellings_of_a_url(copies, purge):
    for stored, asked in [
        ("/A%2A_(b)", "/A*_%28b%29"), ("/caf%c3%a9", "/caf%C3%A9"), ("/a", "/a#top"),
        ("/C%23", "/C#"), ("/a/b", "/a/./c/../b"), ("/s?q=a+b", "/s?q=a%20b"),
        ("/s?q=c%2B%2B%20x", "/s?q=c%2B%2B+x"), ("/caf%C3%A9", "/caf%C*"),
        ("/a", f"HTTPS://{HOST.upper()}.:8443/a"), ("/?a", f"http://{HOST}?a"),
    ]:
        copies.store(stored)
        assert purge(asked) and copies.left == [], asked


@site(ignore_query="utm_*", sort_query="on")
@section("site shop /caf%C3%A9", ignore_query="ref")
def test_spellings_that_the_key_would_rearrange(copies, purge):
    for stored, asked in [
        ("/a?z=1&q=*", "/a?z=1&q=*"), ("/a?utm_id=*", "/a?utm_id=*"), ("/a", "/a?utm%5Fid=1"),
        ("/a?page=2&lang=de", "/a?page=2*"), ("/a?b%5B%5D=1&b1=2", "/a?b[]=1&b1=2"),
        ("/caf%C3%A9?ref=1", "/caf%c3%a9?ref=1"),
    ]:
        copies.store(stored)
        assert purge(asked) and copies.left == [], asked


@site(hosts="*")
def test_the_caches_own_address_stands_for_every_host(copies, purge):
    for address in "127.0.0.1:6081", "[::1]", "localhost":
        copies.store("/a")
        assert purge(f"http://{address}/a") and copies.left == [], address


def test_an_unescaped_path_that_is_marked_as_an_expression(client, copies):
    for stored, asked, status in [
        ("/c++/1", "/c++/.*", 200), ("/pi_(film)/1", "/pi_(film)/.*", 200), ("/US$", "/US$", 200),
        ("/?p=1&page=2", "/?p=1.*", 400), ("/a*b/1", "/a*b/.*", 400),
    ]:
        copies.store(stored)
        assert (client.request("PURGE", asked, REGEX).status, copies.left) == (status, []), asked


def test_an_exact_purge_has_only_the_final_wildcard(client, copies):
    copies.store("/img/*.png", *IMAGES)
    for target, left in ("/img/*.png", IMAGES), ("/img/*", []):
        assert client.request("PURGE", target, "X-Purge-Method: exact").status == 200
        assert copies.left == left


@cache(dir="cache")
def test_a_literal_purge_is_saved_before_its_pattern_is_refused(larder, admin, client):
    file = larder.folder / "cache/purges"
    file.unlink()
    file.mkdir()
    assert admin.post(PURGE, {"url": "/img/*.png"}).status == 500
    assert admin.post(PURGE, {"tag": "new*"}).status == 500
    assert client.request("PURGE", "/img/*.png").error == (500, "purge-unsaved")


def test_a_prefix_in_the_api_may_end_in_a_wildcard(admin, copies):
    copies.store("/img.css")
    for prefix in "/img/*", "/img/.*", f"http://{HOST}/img/*", "/img/ ":
        copies.store(*IMAGES)
        assert (admin.post(PURGE, {"prefix": prefix}).status, copies.left) == (200, []), prefix
    assert admin.post(PURGE, {"prefix": "/."}).status == 200
    copies.targets = ["/img.css"]
    assert copies.left == ["/img.css"]


def test_the_api_honours_what_a_person_types(admin, copies):
    for stored, order in [("/a", {"url": "/a "}), ("/s?q=a+b", {"url": "/s?q=a b"}),
                          ("/a", {"tag": "sport|news"})]:
        copies.store(stored)
        assert (admin.post(PURGE, order).status, copies.left) == (200, []), order


def test_the_api_refuses_what_cannot_match(admin, copies):
    copies.store(*IMAGES)
    for field, text, cause in [
        ("prefix", "/img/*.png", "only wildcard"), ("url", "/img/1.png /img/2.png", "several"),
        ("url", f"//{HOST}/img/1.png", "needs http:"), ("url", "*", "starts with a slash"),
        ("tag", "new*", "no wildcards"), ("tag", "news\r", "control character"),
    ]:
        answer = admin.post(PURGE, {field: text})
        assert answer.fault == (422, field) and cause in answer["detail"], text
    assert copies.left == IMAGES


def test_the_api_purges_a_url_that_only_looks_like_a_mistake(admin, copies):
    copies.store("/s?q=cd+/tmp", f"//{HOST}/a")
    for url in "/s?q=cd /tmp", f"//{HOST}/a":
        assert admin.post(PURGE, {"url": url}).status == 422
    assert copies.left == []


def test_a_purge_is_neither_redirected_nor_misdirected(make_larder, origin, tmp_path):
    shop, blog = (Certificate(tmp_path / name, f"DNS:{name}") for name in (HOST, "blog.example"))
    larder = make_larder(origin).set("server", listen_tls="127.0.0.1:0")
    larder.set("site blog.example", origin=origin.url, **blog.settings)
    larder.set(SITE, https_redirect="on", **shop.settings).start()
    origin.on("/a", reply(FRESH))
    visitor = larder.connect_tls(client_context(shop))
    for sender in larder.connect(), larder.connect_tls(client_context(blog), "blog.example"):
        assert visitor.ask("/a").cache == STORED
        assert sender.ask("/a", f"Host: {HOST}", method="PURGE").status == 200
    assert visitor.ask("/a").cache == STORED
    larder.set(SITE, purge_from=None).reload()
    assert larder.connect().ask("/a", method="PURGE").error == (403, "purge-forbidden")


def test_a_sender_need_not_wait_for_the_answer(larder, copies):
    copies.store("/a")
    sender = larder.connect()
    sender.request("/a", method="PURGE")
    sender.close()
    eventually(lambda: copies.left == [], "the purge")
