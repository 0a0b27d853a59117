"""Origins that compress: each coding is fetched, stored and revalidated once."""

import gzip

import pytest

from harness import (FRESH, HIT, KB, MB, RENEWED, SITE, STALE, STORED, WITH_ADMIN, Client,
                     background, digest, hold, noise, reply, server, site)
from harness.disk import CACHED_ONLY, DISK_HIT, disk, no_ram, restart
from harness.media import File, seen
from harness.servers import Apache, Nginx

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

SPELLINGS = [f"Accept-Encoding: {codings}" for codings in (
    "gzip, deflate, br, zstd", "gzip, deflate, br", "gzip, deflate", "gzip, br",
    "gzip,deflate,sdch")]
ONLY_GZIP = "Accept-Encoding: gzip"
BOTH = "Accept-Encoding: gzip, br"
VARY = "Vary: Accept-Encoding"
GZIP = VARY, "Content-Encoding: gzip"
TEXT = b"Hello, world. " * 200


def negotiate(*codings, fields=(FRESH, VARY)):
    """An answer in the first of the codings that the request names. The body says which."""
    def answer(request):
        for coding in codings:
            if coding in (request["Accept-Encoding"] or ""):
                return request.respond(*fields, f"Content-Encoding: {coding}", body=coding.encode())
        request.respond(*fields, body=b"plain")
    return answer


def copies(admin):
    return len(admin.get("/v1/sites/shop/explain?url=/a")["variants"])


@pytest.mark.parametrize("codings, body", [(["gzip"], b"gzip"), ([], b"plain")],
                         ids=["gzip", "never-compressed"])
def test_five_spellings_make_one_fetch_and_one_copy(origin, client, admin, codings, body):
    origin.on(None, negotiate(*codings))
    for path, spellings in ("/a", SPELLINGS), ("/b", SPELLINGS[::-1]):
        responses = [client.get(path, spelling) for spelling in spellings]
        assert [response.cache for response in responses] == [STORED] + [HIT] * 4
        assert {response.body for response in responses} == {body}
    assert (origin.count, copies(admin)) == (2, 1)


@disk()
@no_ram
def test_copy_on_disk_serves_every_spelling_before_and_after_a_restart(origin, larder, client):
    origin.on("/a", negotiate("br", "gzip"))
    for field in ONLY_GZIP, "Accept-Encoding: br", "Accept-Encoding: identity":
        client.get("/a", field)
    for _ in "before", "after":
        responses = [client.get("/a", field) for field in (*SPELLINGS, "X-None: 1")]
        assert {response.cache for response in responses} == {DISK_HIT}
        assert [response.body for response in responses] == b"br br gzip br gzip plain".split()
        restart(larder)


def test_spellings_that_arrive_at_once_share_one_fetch(origin, client):
    origin.on("/a", hold, negotiate("gzip"))
    leader = client.start("/a", SPELLINGS[0])
    fetch = origin.held()
    early = [client.join("/a", spelling) for spelling in (*SPELLINGS, "Accept-Encoding: *")]
    plain = client.join("/a")
    fetch.begin(FRESH, *GZIP)
    assert plain.finish().body == b"plain"
    late = [client.join("/a", spelling) for spelling in (*SPELLINGS, "Accept-Encoding: x-gzip")]
    fetch.end(b"gzip")
    assert leader.finish().body == b"gzip"
    assert {call.finish().body for call in early + late} == {b"gzip"}
    assert origin.count == 2


@server(workers=1)
def test_waiters_for_a_third_coding_still_share_a_fetch(origin, larder, client):
    origin.on("/a", hold)
    fields = "X-None: 1", BOTH, ONLY_GZIP, ONLY_GZIP, ONLY_GZIP, BOTH
    calls = [client.join("/a", field) for field in fields]
    for _ in "plain", "br", "gzip":
        fetch = origin.held()
        larder.settle()
        assert origin.holding.empty()
        negotiate("br", "gzip")(fetch)
    assert [call.finish().body for call in calls] == b"plain br gzip gzip gzip br".split()


def test_stale_copy_is_revalidated_once_for_all_spellings(origin, larder, client, admin):
    origin.on("/a", reply(FRESH, "Age: 1200", 'ETag: "one"', *GZIP), hold)
    client.get("/a", ONLY_GZIP)
    larder.set(SITE, max_ttl="600s").reload()
    calls = [client.join("/a", spelling) for spelling in SPELLINGS]
    origin.held().respond(FRESH, status=304)
    assert {call.finish().body for call in calls} == {b"one"}
    assert {client.get("/a", spelling).cache for spelling in SPELLINGS} == {HIT}
    assert (origin.count, copies(admin)) == (2, 1)


def test_copy_that_is_replaced_for_each_spelling_stays_one(origin, client, admin):
    origin.on("/a", negotiate("gzip", fields=(*STALE, VARY)))
    for spelling in SPELLINGS:
        client.get("/a", spelling)
    assert copies(admin) == 1


def test_other_fields_in_vary_still_count(origin, client):
    origin.on("/a", negotiate("gzip", fields=(FRESH, "Vary: X-A, Accept-Encoding", "Vary: X-B")))
    for others in ("X-A: 1", "X-B: 1"), ("X-A: 1", "X-B: 2"), ("X-A: 2", "X-B: 1"):
        assert [client.get("/a", spelling, *others).cache == HIT for spelling in SPELLINGS] == [
            False, True, True, True, True]


def test_copy_fetched_without_gzip_is_not_for_those_who_ask_for_it(origin, client):
    origin.on("/a", negotiate("gzip"))
    assert client.get("/a").body == b"plain"
    assert {client.get("/a", spelling).body for spelling in SPELLINGS} == {b"gzip"}
    for codings in "", "identity", "identity, gzip;q=0.5":
        assert client.get("/a", f"Accept-Encoding: {codings}").body == b"plain"
    assert origin.count == 2


def test_304_to_a_client_without_gzip_keeps_what_the_origin_has_declined(origin, client):
    origin.on("/a", reply(*STALE, VARY), reply(FRESH, status=304))
    client.get("/a", ONLY_GZIP)
    assert client.get("/a").cache == RENEWED
    assert client.get("/a", BOTH).cache == HIT


def test_client_gets_the_stored_coding_that_it_likes_best(origin, client):
    origin.on("/a", negotiate("zstd", "br", "gzip"))
    for codings in "zstd", "br", "gzip":
        client.get("/a", f"Accept-Encoding: {codings}")
    expected = {"gzip, br, zstd": b"zstd", "gzip, br": b"br", "gzip, br;q=0.9": b"gzip",
                "*, zstd;q=0": b"br", "deflate, gzip": b"gzip"}
    assert {codings: client.get("/a", f"Accept-Encoding: {codings}").body
            for codings in expected} == expected
    assert origin.count == 3


@pytest.mark.parametrize("first", [(FRESH,), (*STALE, VARY)], ids=["200", "304"])
def test_coded_response_varies_by_coding_whatever_its_vary_says(origin, client, first):
    origin.on("/a", reply(*first, "Content-Encoding: gzip"),
              reply(FRESH, "Vary: X-A", "Content-Encoding: identity", status=304))
    client.get("/a", ONLY_GZIP)
    client.get("/a", BOTH)
    assert client.get("/a", BOTH, CACHED_ONLY)["Content-Encoding"] == "gzip"
    assert client.get("/a", CACHED_ONLY).status == 504


def test_default_response_without_vary_does_not_hide_the_coded_one(origin, client):
    origin.on("/a", reply(FRESH, *GZIP, body=b"gzip"), reply(FRESH, body=b"plain"))
    for _ in "miss", "hit":
        assert (client.get("/a", BOTH).body, client.get("/a").body) == (b"gzip", b"plain")
    assert origin.count == 2


@pytest.mark.parametrize("tier", ["ram", pytest.param("disk", marks=[disk(), no_ram])])
@site(compress="on")
def test_larders_own_copy_serves_all_whom_its_original_does(origin, larder, client, tier):
    origin.on("/a", reply(FRESH, "Content-Type: text/plain", "Vary: Accept-Language",
                          "Content-Language: de", body=TEXT))
    client.get("/a", ONLY_GZIP, "Accept-Language: de, en")
    larder.settle()
    response = client.get("/a", ONLY_GZIP, "Accept-Language: de")
    assert (response.cache, gzip.decompress(response.body)) == (f"hit; detail={tier}", TEXT)


# Slices and parts.

SLICE = 64 * KB
FILES = {coding: File(3 * SLICE, FRESH, VARY, f"Content-Encoding: {coding}",
                      f'ETag: "one-{coding}"', version=coding) for coding in ("br", "gzip")}


def best_file(request):
    FILES["br" if "br" in request["Accept-Encoding"] else "gzip"](request)


@site(slice=SLICE)
def test_slices_serve_every_spelling(origin, client):
    origin.on("/a", FILES["gzip"])
    assert all(client.get("/a", spelling).body == FILES["gzip"][:] for spelling in SPELLINGS)
    assert origin.count == 3


@site(slice=SLICE)
def test_missing_slices_are_asked_for_in_the_coding_of_the_first(origin, client):
    origin.on("/a", best_file)
    client.get("/a", ONLY_GZIP, "Range: bytes=0-1")
    client.get("/a", BOTH, f"Range: bytes={SLICE}-{SLICE}")
    assert client.get("/a", BOTH).body == FILES["gzip"][:]
    assert [request["Accept-Encoding"] for request in origin.requests[2:]] == ["gzip"] * 2


@site(max_object_size=64 * KB)
def test_waiter_that_is_left_behind_asks_for_the_rest_in_the_same_coding(origin, client):
    body = noise(12 * MB)
    answer = reply(FRESH, *GZIP, 'ETag: "one"', body=body, chunked=True)
    origin.on("/a", hold, answer)
    quick = client.start("/a", ONLY_GZIP)
    fetch = origin.held()
    stalled = client.join("/a", BOTH)
    background(answer, fetch)
    assert digest(quick.finish().body) == digest(stalled.finish().body) == digest(body)
    assert [request["Accept-Encoding"] for request in origin.requests] == ["gzip"] * 2


@site(max_object_size=KB)
def test_stored_range_serves_every_spelling_and_no_client_without_gzip(origin, client):
    origin.on("/a", FILES["gzip"])
    client.get("/a", ONLY_GZIP)
    client.get("/a", ONLY_GZIP, "Range: bytes=100-199")
    for spelling in SPELLINGS:
        response = client.get("/a", spelling, "Range: bytes=110-119")
        assert (seen(response), response.cache) == (FILES["gzip"].part(110, 119), HIT)
    assert client.get("/a", "Range: bytes=110-119", CACHED_ONLY).status == 504


# Entity tags that name a coding.

@pytest.mark.parametrize("stored, sent, confirmed", [
    ('"v1-gzip"', '"v1-gzip", "v1"', '"v1"'), ('W/"v1-gzip"', 'W/"v1-gzip", W/"v1"', '"v1-br"'),
    ("v1-gzip", "v1-gzip, v1", "v1"), ('"v1"', '"v1"', '"v1-gzip"')])
def test_304_renews_a_copy_whose_tag_differs_only_by_the_coding(origin, client, stored, sent,
                                                                confirmed):
    origin.on("/a", reply("Cache-Control: max-age=0", f"ETag: {stored}", *GZIP),
              reply(FRESH, f"ETag: {confirmed}", status=304))
    client.get("/a", ONLY_GZIP)
    renewed = client.get("/a", BOTH)
    assert (renewed.cache, renewed["ETag"], renewed.body) == (RENEWED, stored, b"one")
    assert origin.last["If-None-Match"] == sent
    assert client.get("/a", BOTH, f"If-None-Match: {stored}").status == 304
    assert origin.count == 2


def test_304_for_another_version_renews_no_coded_copy(origin, client):
    origin.on("/a", reply("Cache-Control: max-age=0", 'ETag: "v1-gzip"', *GZIP),
              reply(FRESH, 'ETag: "v2"', status=304), reply(FRESH, *GZIP, body=b"two"))
    client.get("/a", ONLY_GZIP)
    assert client.get("/a", ONLY_GZIP).body == b"two"


@pytest.mark.parametrize("fields", [(), GZIP], ids=["plain", "gzip"])
def test_tag_that_does_not_end_in_its_copys_coding_is_sent_as_it_is(origin, client, fields):
    origin.on("/a", reply("Cache-Control: max-age=0", 'ETag: "pt-br"', *fields))
    client.get("/a", ONLY_GZIP)
    client.get("/a", ONLY_GZIP)
    assert origin.last["If-None-Match"] == '"pt-br"'


# Real origins. /fresh.html is fresh for an hour, and /stale.html never.

def apache(filters):
    return Apache(f"""AddOutputFilterByType {filters} text/html
                      Header set Cache-Control max-age=3600
                      <Files stale.html>
                          Header set Cache-Control max-age=0
                      </Files>""", modules=["filter", "deflate", "brotli"])


def nginx(vary):
    return Nginx(f"""gzip on; gzip_proxied any; gzip_vary {vary}; expires 1h;
                     location = /stale.html {{ expires 0; }}""")


@pytest.fixture
def behind(make_larder, surroundings):
    """Starts a server and a node in front of it, and returns the node's client."""
    def start(real):
        surroundings.enter_context(real)
        for name in "fresh.html", "stale.html":
            (real.root / name).write_bytes(TEXT)
        return Client(make_larder(real).start())
    return start


@pytest.mark.parametrize("make, setting", [(apache, "DEFLATE"), (nginx, "on"), (nginx, "off")])
def test_real_origin_is_asked_once_for_gzip_and_then_says_304(behind, make, setting):
    client = behind(real := make(setting))
    for path in "/fresh.html", "/stale.html":
        for spelling in SPELLINGS:
            assert gzip.decompress(client.get(path, spelling).body) == TEXT
    assert real.wait_for_requests(6).count("GET /stale.html 304") == 4
    assert len(real.requests) == 6

    for path in "/fresh.html", "/stale.html":
        tag = client.get(path, BOTH)["ETag"]
        assert client.get(path, BOTH, f"If-None-Match: {tag}").status == 304
        assert client.get(path).body == TEXT
        assert client.get(path, BOTH)["Content-Encoding"] == "gzip"
    (real.root / "stale.html").write_bytes(TEXT * 2)
    assert gzip.decompress(client.get("/stale.html", BOTH).body) == TEXT * 2


def test_apache_renews_each_of_its_codings(behind):
    client = behind(apache("BROTLI_COMPRESS;DEFLATE"))
    fields = {"br": BOTH, "gzip": ONLY_GZIP, None: "Accept-Encoding: identity"}
    for field in fields.values():
        client.get("/stale.html", field)
    for coding, field in fields.items():
        response = client.get("/stale.html", field)
        assert (response.cache, response["Content-Encoding"]) == (RENEWED, coding)
