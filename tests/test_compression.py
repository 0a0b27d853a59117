"""Compressed copies of stored text."""

import gzip

import brotli
import pytest

from harness import (FRESH, HIT, KB, MB, RENEWED, REPLACED, SITE, STORED, WITH_ADMIN, date, digest,
                     eventually, hold, noise, not_stored, reply, section, site)
from harness.disk import CACHED_ONLY, disk, no_ram, restart
from harness.media import seen

GZIP = "Accept-Encoding: gzip"
BROWSER = "Accept-Encoding: gzip, deflate, br, zstd"
HTML = "Content-Type: text/html; charset=utf-8"
MODIFIED = date(-10**6)

pytestmark = [*WITH_ADMIN, site(compress="on")]


def prose(size, word="one"):
    return "".join(f"<p>{word} {number}</p>\n" for number in range(size // 10)).encode()[:size]


TEXT = prose(4 * KB)


def page(*fields, body=TEXT, **options):
    return reply(FRESH, HTML, *fields, body=body, **options)


def decoded(response):
    coding = response["Content-Encoding"]
    return coding, {None: bytes, "gzip": gzip.decompress, "br": brotli.decompress}[coding](
        response.body)


@pytest.fixture
def again(larder, client):
    """Makes a request, and makes it again once any copy is ready."""
    def get(*fields, target="/a"):
        client.get(target, *fields)
        larder.settle()
        return client.get(target, *fields)

    return get


@pytest.fixture
def compressed(origin, again):
    """/a is stored, with a copy in each coding."""
    origin.on("/a", page('ETag: "one"', f"Last-Modified: {MODIFIED}", "Surrogate-Key: news",
                         "Content-MD5: x", "Accept-Ranges: bytes"))
    assert [decoded(again(field)) for field in (GZIP, BROWSER)] == [("gzip", TEXT), ("br", TEXT)]


@pytest.mark.parametrize("size, chunked", [(4 * KB, False), (2 * MB, True)])
def test_one_fetch_serves_every_coding(origin, larder, client, admin, again, size, chunked):
    body = prose(size)
    origin.on("/a", page("Vary: Accept-Encoding", body=body, chunked=chunked))
    first = client.get("/a", BROWSER)
    assert (first.cache, first["Content-Encoding"], first.body == body) == (STORED, None, True)
    larder.settle()
    responses = [client.get("/a", BROWSER), again(GZIP), client.get("/a")]
    assert [(coding, digest(text)) for coding, text in map(decoded, responses)] == [
        (coding, digest(body)) for coding in ("br", "gzip", None)]
    assert {(response.cache, *response.all("Vary")) for response in responses} == {
        (HIT, "Accept-Encoding")}
    assert len(responses[0].body) < size / 4
    assert (origin.count, origin.last["Accept-Encoding"]) == (1, "identity")
    assert admin.stats()["compressions"] == 2


def test_many_clients_have_it_fetched_and_compressed_once(origin, client, admin):
    origin.on("/a", hold)
    calls = [client.start("/a")]
    fetch = origin.held()
    calls += client.join_all(4, "/a", GZIP)
    page()(fetch)
    assert {decoded(call.finish()) for call in calls} == {(None, TEXT)}
    assert {decoded(call.finish())[1] for call in client.join_all(8, "/a", GZIP)} == {TEXT}
    assert (origin.count, admin.stats()["compressions"]) == (1, 1)


def test_coding_is_chosen_by_weight(compressed, client):
    expected = {
        "br, gzip": "br", "gzip;q=0.9, br;q=0.8": "gzip", "br;q=0, gzip": "gzip", "*": "br",
        "*, br;q=0": "gzip", "GZip ; Q=0.5": "gzip", "x-gzip": "gzip", "gzip;q=0": None, "": None,
        "deflate": None, "gzip;q=0.5, identity": None, "gzip;q=0.5, *;q=0": "gzip", "*;q=0": None,
        "br;q=high, gzip": "gzip", "identity;q=0, gzip;q=0.001": "gzip",
    }
    assert {value: client.get("/a", f"Accept-Encoding: {value}")["Content-Encoding"]
            for value in expected} == expected
    assert client.get("/a", GZIP, "Cache-Control: no-transform").body == TEXT


def test_each_coding_has_its_own_fields(compressed, client):
    responses = [client.get("/a", *fields) for fields in ((), [GZIP], [BROWSER])]
    plain, zipped, br = responses
    assert [response["ETag"] for response in responses] == [
        '"one"', '"one-larder-gzip"', '"one-larder-br"']
    assert {response["Vary"] for response in responses} == {"Accept-Encoding"}
    assert plain.names - zipped.names == {"content-md5", "accept-ranges"}
    assert zipped.names - plain.names == {"content-encoding"}
    head = client.head("/a", BROWSER)
    assert (head["Content-Length"], head["ETag"]) == (str(len(br.body)), br["ETag"])


def test_weak_tag_stays_weak_and_other_statuses_stay(origin, again):
    origin.on("/a", page('ETag: W/"one"', status=404))
    response = again(GZIP, 'If-None-Match: W/"one-larder-gzip"')
    assert (response.status, response["ETag"], decoded(response)) == (
        404, 'W/"one-larder-gzip"', ("gzip", TEXT))


def test_conditions(compressed, client):
    expected = {
        (GZIP, '"one-larder-gzip"'): (304, '"one-larder-gzip"'),
        (GZIP, 'W/"one-larder-gzip", "one"'): (304, '"one-larder-gzip"'),
        (GZIP, '"one"'): (304, '"one"'),
        (GZIP, '"one-larder-br"'): (200, '"one-larder-gzip"'),
        (GZIP, '"two-larder-gzip"'): (200, '"one-larder-gzip"'),
        ("Accept: */*", '"one-larder-gzip"'): (200, '"one"'),
    }
    for (field, tags), answer in expected.items():
        response = client.get("/a", field, f"If-None-Match: {tags}")
        assert (response.status, response["ETag"], response["Vary"]) == (*answer, "Accept-Encoding")
    assert client.get("/a", GZIP, f"If-Modified-Since: {MODIFIED}").status == 304


def test_cold_cache_answers_a_coded_tag(origin, client):
    origin.on("/a", page('ETag: "one"'))
    response = client.get("/a", GZIP, 'If-None-Match: "one-larder-gzip"')
    assert (response.status, response["ETag"]) == (304, '"one-larder-gzip"')


@site(bypass_cookies="session")
def test_origin_sees_only_its_own_tags(origin, client):
    origin.on("/a", reply(), reply('ETag: "one"', status=304))
    client.request("PUT", "/a", 'If-Match: "one-larder-br", "two-gzip"', body=b"new")
    assert origin.last.all("If-Match") == ['"one", "two-gzip"']
    response = client.get("/a", GZIP, "Cookie: session=1", 'If-None-Match: "one-larder-gzip"')
    assert origin.last.all("If-None-Match") == ['"one"']
    assert (response.status, response["ETag"]) == (304, '"one-larder-gzip"')


def test_ranges_are_of_the_original_alone(compressed, client):
    for fields in (), ['If-Range: "one"']:
        response = client.get("/a", GZIP, "Range: bytes=3-5", *fields)
        assert (seen(response), response["Content-Encoding"], response["ETag"]) == (
            (206, f"bytes 3-5/{len(TEXT)}", TEXT[3:6]), None, '"one"')
    for value in '"one-larder-gzip"', MODIFIED:
        response = client.get("/a", GZIP, "Range: bytes=3-5", f"If-Range: {value}")
        assert (response.status, decoded(response)) == (200, ("gzip", TEXT))


def test_what_is_compressed(origin, again):
    expected = {
        "text/css": True, "Application/JSON": True, "image/svg+xml": True, "image/png": False,
        "application/javascript;x=y": True, "text/event-stream": False, "application/zip": False,
    }
    origin.on(None, lambda request: request.respond(FRESH, f"Content-Type: {request['Accept']}",
                                                    body=TEXT))
    assert {kind: again(GZIP, f"Accept: {kind}", target=f"/{number}").body != TEXT
            for number, kind in enumerate(expected)} == expected


@section(f"{SITE} /off", compress="off")
def test_what_is_left_alone(origin, admin, again):
    answers = {"/tiny": page(body=TEXT[:200]), "/coded": page("Content-Encoding: zstd"),
               "/untyped": reply(FRESH, body=TEXT), "/kept": page("Cache-Control: No-Transform"),
               "/off": page()}
    for path, answer in answers.items():
        origin.on(path, answer)
        response = again(GZIP, target=path)
        assert (response.cache, TEXT.startswith(response.body), response["Vary"]) == (
            HIT, True, None), path
    assert (origin.last["Accept-Encoding"], admin.stats()["compressions"]) == ("gzip", 0)


def test_text_that_does_not_shrink_is_tried_once(origin, admin, again):
    origin.on("/a", page(body=noise(4 * KB)))
    for field in GZIP, GZIP, BROWSER, BROWSER:
        assert decoded(again(field)) == (None, noise(4 * KB))
    assert admin.stats()["compressions"] == 2


def test_uncacheable_text_is_left_to_the_origin(origin, client, admin):
    origin.on("/a", page("Cache-Control: private"))
    for _ in range(2):
        response = client.get("/a", GZIP)
        assert (response.cache, response.body) == (not_stored("private"), TEXT)
    assert [request["Accept-Encoding"] for request in origin.requests] == ["identity", "gzip"]
    assert admin.stats()["compressions"] == 0


def test_each_variant_has_its_own_copy(origin, again):
    origin.on("/a", lambda request: page("Vary: Accept-Language", body=prose(
        KB, request["Accept-Language"]))(request))
    for language in "de", "fr", "de":
        response = again(GZIP, f"Accept-Language: {language}")
        assert decoded(response) == ("gzip", prose(KB, language))
        assert response["Vary"] == "Accept-Language, Accept-Encoding"
    assert origin.count == 2


@site(coherence="validate")
def test_revalidation_renews_the_fields_and_does_not_compress_again(origin, client, admin, again):
    origin.on("/a", page('ETag: "one"', "Note: old"), reply("Note: new", status=304))
    again(GZIP)
    response = client.get("/a", GZIP, 'If-None-Match: "zero-larder-gzip"')
    assert (response.cache, response["Note"], decoded(response)) == (RENEWED, "new", ("gzip", TEXT))
    assert (origin.last["If-None-Match"], admin.stats()["compressions"]) == ('"one"', 1)


def test_new_bytes_get_new_copies_even_under_the_old_tag(compressed, origin, client, admin, again):
    changed = prose(len(TEXT), "two")
    origin.on("/a", page('ETag: "one"', body=changed))
    admin.post("/v1/sites/shop/purge", {"url": "/a", "soft": True})
    response = client.get("/a", GZIP)
    assert (response.cache, decoded(response)) == (REPLACED, (None, changed))
    assert decoded(client.get("/a", BROWSER)) == (None, changed)
    assert [decoded(again(field)) for field in (GZIP, BROWSER)] == [("gzip", changed),
                                                                    ("br", changed)]


def test_copy_expires_with_its_original(compressed, larder, client):
    larder.set(SITE, max_ttl="0s").reload()
    assert client.get("/a", GZIP, CACHED_ONLY).status == 504


@pytest.mark.parametrize("purge", [{"url": "/a"}, {"tag": "news"}, None])
def test_purge_or_invalidation_removes_the_copies(compressed, client, admin, purge):
    assert [(variant["encoding"], variant["fresh"])
            for variant in admin.get("/v1/sites/shop/explain?url=/a")["variants"]] == [
        (None, True), ("br", True), ("gzip", True)]
    if purge:
        admin.post("/v1/sites/shop/purge", purge)
    else:
        client.post("/a")
    assert client.get("/a", GZIP, CACHED_ONLY).status == 504
    assert admin.get("/v1/sites/shop/explain?url=/a")["variants"] == []


@disk()
@no_ram
def test_copies_are_read_from_disk_after_a_restart(compressed, origin, larder, client, admin):
    restart(larder)
    assert decoded(client.get("/a", BROWSER)) == ("br", TEXT)
    assert (origin.count, admin.stats()["compressions"]) == (1, 0)


@site(slice="16K")
def test_text_within_one_slice_is_compressed(origin, again):
    origin.on("/a", page(f"Content-Range: bytes 0-{len(TEXT) - 1}/{len(TEXT)}", status=206))
    assert (decoded(again(GZIP)), origin.count) == (("gzip", TEXT), 1)


def test_copies_through_another_node(origin, make_cluster):
    cluster = make_cluster("ab").set(SITE, nodes="b").start()
    origin.on("/a", page('ETag: "one"'))
    eventually(lambda: decoded(cluster.a.client.get("/a", GZIP)) == ("gzip", TEXT))
    response = cluster.a.client.get("/a", GZIP, 'If-None-Match: "one-larder-gzip"')
    assert (response.status, response["ETag"], origin.count) == (304, '"one-larder-gzip"', 1)
