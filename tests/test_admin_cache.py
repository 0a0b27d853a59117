"""The routes for purging and explaining."""

from urllib.parse import quote

import pytest

from harness import FRESH, HIT, HOST, RENEWED, cache, reply, section, site
from harness.admin import WITH_ADMIN

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only, site(hosts=f"{HOST}, www.{HOST}")]

PURGE = "/v1/sites/shop/purge"
URLS = [(HOST, "/a?b"), (f"www.{HOST}", "/a?b"), (HOST, "/img/1"), (HOST, "/caf%C3%A9")]


def explain(admin, url):
    return admin.get(f"/v1/sites/shop/explain?url={quote(url)}")


@pytest.mark.parametrize("order, gone", [
    ({"url": "/a?b"}, [0, 1]), ({"url": f"https://WWW.{HOST}/a?b"}, [1]), ({"url": "/a"}, []),
    ({"url": "/café"}, [3]), ({"prefix": "/img/"}, [2]), ({"tag": "news"}, [2]),
    ({"all": True}, [0, 1, 2, 3])])
def test_a_purge_is_in_force_when_answered(origin, admin, client, order, gone):
    origin.on(None, reply(FRESH))
    origin.on("/img/1", reply(FRESH, "Surrogate-Key: news"))
    for host, target in URLS:
        client.get(target, f"Host: {host}")
    assert admin.post(PURGE, order).json == {
        "site": "shop", **order, "soft": False, "unreached": []}
    assert [index for index, (host, target) in enumerate(URLS)
            if client.get(target, f"Host: {host}").cache != HIT] == gone


def test_a_soft_purge_makes_stale(origin, admin, client):
    origin.on("/a", reply(FRESH, 'ETag: "one"'), reply(FRESH, status=304))
    client.get("/a")
    admin.post(PURGE, {"url": "/a", "soft": True})
    assert explain(admin, "/a")["fresh"] is False
    assert client.get("/a").cache == RENEWED


def test_a_refused_purge_removes_nothing(origin, admin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    for order, field in [
        ({}, "url"), ({"all": False}, "url"), ({"soft": True}, "url"), ({"all": "yes"}, "all"),
        ({"url": "/a", "all": True}, "all"), ({"url": "a"}, "url"), ({"url": 1}, "url"),
        ({"prefix": ""}, "prefix"), ({"tag": " "}, "tag"), ({"url": "/a\n"}, "url"),
        ({"url": "http://other.example/a"}, "url"), ({"all": True, "sotf": True}, "sotf"),
    ]:
        assert admin.post(PURGE, order).fault == (422, field), order
    assert client.get("/a").cache == HIT


@site(ignore_query="utm_*")
def test_explain_shows_what_is_stored(origin, admin, client):
    origin.on("/a", reply(FRESH, "Age: 100", "Surrogate-Key: news caf\xe9", body=b"12345"))
    client.get("/a?b")
    once = explain(admin, "/a?b")["frequency"]
    for _ in range(5):
        client.get("/a?b")
    answer = explain(admin, "/a?b&utm_source=mail")
    assert (answer["key"], answer["stored"], answer["tier"]) == (f"http://{HOST}/a?b", True, "ram")
    assert (answer["lifetime"], answer["tags"]) == (3600, ["news", r"caf\xE9"])
    assert answer["age"] >= 100 and answer["frequency"] > once
    assert [variant["size"] for variant in answer["variants"]] == [5]


def test_explain_lists_variants_but_not_cookies(origin, admin, client):
    origin.on("/a", reply(FRESH, "Vary: Accept-Language, Cookie"))
    client.get("/a", "Accept-Language: en;q=0.5, de", "Cookie: session=hunter2")
    client.get("/a")
    varies = [variant["vary"] for variant in explain(admin, "/a")["variants"]]
    assert sorted(varies, key=str) == [{"accept-language": "de, en;q=0.5", "cookie": "********"},
                                       {"accept-language": None, "cookie": None}]


@site(**{"request_header.X-Key": "sesame"})
@section("site shop /a", **{"request_header.X-Path-Key": "sesame-too"})
def test_explain_masks_what_request_rules_set(origin, admin, client):
    origin.on("/a", reply(FRESH, "Vary: x-key, X-Path-Key, X-Plain"))
    client.get("/a", "X-Plain: shown")
    answer = explain(admin, "/a")
    assert "sesame" not in answer.text
    assert answer["variants"][0]["vary"] == {
        "x-key": "********", "x-path-key": "********", "x-plain": "shown"}


@cache(disk="64M", ram="1M")
def test_explain_and_stats_see_the_disk(origin, larder, admin, client):
    origin.on("/a", reply(FRESH, body=bytes(2 << 20)))
    client.get("/a")
    larder.stop()
    larder.start()
    [variant] = explain(admin, "/a")["variants"]
    assert (variant["tier"], variant["size"]) == ("disk", 2 << 20)
    assert admin.stats()["disk_bytes"] >= 2 << 20


@section("site shop /off", cache="off")
def test_explain_says_why_nothing_is_stored(origin, admin, client):
    origin.on("/cookie", reply(FRESH, "Set-Cookie: a=b"))
    client.get("/cookie")
    assert client.head("/cookie").detail == "head"
    answers = [explain(admin, path) for path in ("/cookie", "/off", "/unseen")]
    assert [(answer["stored"], answer["reason"]) for answer in answers] == [
        (False, "set-cookie"), (False, "cache-off"), (False, "not-present")]


def test_explain_needs_a_url_of_the_site(admin):
    assert admin.get("/v1/sites/shop/explain").fault == (422, "url")
    assert admin.get("/v1/sites/shop/explain?url=/a%00b").status == 400
    for url in ("", "a", "http://other.example/", "/a\r\n"):
        assert explain(admin, url).fault == (422, "url")


def test_a_body_may_be_in_any_unicode_encoding(admin):
    tag = "\U0001f96b" * 700  # so that characters straddle reads
    for encoding in "utf-8-sig", "utf-16", "utf-16-be", "utf-32":
        assert admin.post(PURGE, f'{{"tag": "{tag}"}}\r\n'.encode(encoding))["tag"] == tag
    answer = admin.post(PURGE, '{"all": true}\n'.encode("utf-16")[:-1])
    assert answer.status == 400 and "looks like UTF-16LE" in answer["detail"]
