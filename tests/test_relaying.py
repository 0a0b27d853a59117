"""Ordinary traffic that is odd to a cache is relayed, and nothing doubtful is stored."""

import gzip

import pytest

from harness import (FRESH, HIT, HOST, NODE, SITE, STORED, WITH_ADMIN, Admin, Certificate, Client,
                     not_stored, reply, server, site)
from harness.servers import Nginx

INTERNAL = site(origin_host="internal.example")


def seen(response):
    return response.status, response["Content-Range"], response.body


def rows(request):
    """Pages through fifty rows, as PostgREST does."""
    wanted = request["Range"] or ("0-1" if "limit=2" in request.target else "0-49")
    request.respond(FRESH, f"Content-Range: {wanted}/50", body=wanted.encode(),
                    status=200 if wanted == "0-49" else 206)


@pytest.mark.parametrize("settings", [{}, {"cache": "off"}, {"slice": "1M"}], ids=str)
@pytest.mark.parametrize("extent", ["0-1/50", "bytes 0-1/50"])
def test_unasked_206_is_relayed_unstored(origin, larder, client, settings, extent):
    larder.set(SITE, **settings).reload()
    origin.on("/a", reply(FRESH, f"Content-Range: {extent}", status=206, body=b"[]"))
    for _ in range(2):
        count = origin.count
        response = client.get("/a?limit=2")
        assert seen(response) == (206, extent, b"[]")
        assert origin.count > count and "stored" not in response.cache


def test_unasked_304_is_relayed_unstored(origin, client):
    origin.on("/a", reply(FRESH, status=304))
    assert client.post("/a").status == 304
    response = client.get("/a", "If-Modified-Since-Version: 7")
    assert (response.status, response.cache) == (304, not_stored("status"))


@pytest.mark.parametrize("settings", [{}, {"slice": "1M"}], ids=str)
def test_range_in_another_unit_is_left_to_the_origin(origin, larder, client, settings):
    larder.set(SITE, **settings).reload()
    origin.on("/a", rows)
    assert seen(client.get("/a", "Range: 5-9")) == (206, "5-9/50", b"5-9")


def test_it_is_not_answered_from_a_copy_whose_origin_has_such_units(origin, client):
    origin.on("/a", rows)
    assert [client.get("/a").cache for _ in "12"] == [STORED, HIT]
    assert seen(client.get("/a", "Range: 5-9")) == (206, "5-9/50", b"5-9")
    assert client.get("/a").body == b"0-49"


@pytest.mark.parametrize("field", ["Content-Range: bytes 0-2/3", "Accept-Ranges: 0-3"])
def test_misplaced_byte_range_is_no_other_unit(origin, client, field):
    origin.on("/a", reply(FRESH, field))
    client.get("/a")
    part = client.get("/a", "Range: bytes=1-")
    assert (part.cache, part.body) == (HIT, b"ne")


def test_200_to_a_range_in_another_unit_is_not_everybodys(origin, client):
    origin.on("/a", lambda asked: asked.respond(FRESH, body=(asked["Range"] or "all").encode()))
    assert client.get("/a", "Range: items=0-9").body == b"items=0-9"
    assert client.get("/a").body == b"all"


# Location.

@INTERNAL
def test_location_with_the_origins_host_gets_the_clients(origin, client):
    expected = {
        "http://internal.example/b?c#d": f"http://{HOST}/b?c#d",
        "HTTP://Internal.Example:80": f"http://{HOST}",
        "//internal.example/b": f"http://{HOST}/b",
        "https://internal.example/b": f"https://{HOST}/b",
        f"http://internal.example:{origin.port}/b": f"http://{HOST}/b",
        f"{origin.url}/b": f"http://{HOST}/b",
    }
    expected |= {url: url for url in (
        "/b", "http://internal.example.org/b", "http://internal.example:1/b",
        "http://internal.example@other.example/", "http://other/?to=http://internal.example/")}
    for number, (sent, received) in enumerate(expected.items()):
        origin.on(f"/{number}", reply(FRESH, f"Location: {sent}", status=302))
        for send in client.get, client.get, client.post:
            assert send(f"/{number}")["Location"] == received


@INTERNAL
def test_so_do_content_location_and_refresh(origin, client):
    origin.on("/a", reply("Content-Location: http://internal.example/b", "X-Other: 1",
                          "Refresh: 5; url='http://internal.example/c'"))
    response = client.get("/a", f"Host: {HOST}:8080")
    assert (response["Content-Location"], response["X-Other"], response["Refresh"]) == (
        f"http://{HOST}:8080/b", "1", f"5; url='http://{HOST}:8080/c'")


@INTERNAL
@server(trusted_proxies="127.0.0.0/8")
def test_client_on_https_stays_on_it(origin, client):
    origin.on("/a", reply("Location: http://internal.example/b", status=302))
    assert client.get("/a", "X-Forwarded-Proto: https")["Location"] == f"https://{HOST}/b"


@INTERNAL
def test_write_invalidates_the_url_that_its_location_names(origin, client):
    origin.on("/b", reply(FRESH))
    origin.on("/a", reply("Location: http://internal.example/b", status=303))
    client.get("/b")
    client.post("/a")
    assert client.get("/b").cache == STORED


@site(origin_host="www.shop.example", hosts=f"{HOST}, www.shop.example")
def test_redirect_to_another_of_the_sites_hosts_is_left(origin, client):
    origin.on("/a", reply("Location: http://www.shop.example/b", status=301))
    assert client.get("/a")["Location"] == "http://www.shop.example/b"


@pytest.mark.parametrize("origin_host", [None, "localhost"])
def test_nginx_redirect_to_a_folder_does_not_name_its_own_port(make_larder, tmp_path, origin_host):
    tls = origin_host and Certificate(tmp_path / "origin", "DNS:localhost")
    with Nginx(tls=tls) as nginx:
        (nginx.root / "folder").mkdir()
        larder = make_larder(nginx).set(SITE, origin_host=origin_host, origin_ca=tls and tls.path)
        assert Client(larder.start()).get("/folder")["Location"] == f"http://{HOST}/folder/"


# gRPC.

def test_grpc_call_is_told_that_it_is_not_supported(origin, client):
    for kind in "application/grpc", "application/grpc+proto":
        response = client.post("/shop.Cart/Add", f"Content-Type: {kind}", "TE: trailers")
        assert response.error == (501, "grpc") and b"gRPC is not supported" in response.body
    assert client.post("/shop.Cart/Add", "Content-Type: application/grpc-web+proto").status == 200


# Via.

@WITH_ADMIN[0]
@WITH_ADMIN[1]
def test_nginx_compresses_without_via(make_larder):
    page = b"<p>text</p>" * 500
    with Nginx("gzip on; expires 1h;") as nginx:
        for name in "a.html", "b.html":
            (nginx.root / name).write_bytes(page)
        larder = make_larder(nginx).start()
        client = Client(larder)
        assert client.get("/a.html", "Accept-Encoding: gzip").body == page
        explanation = Admin(larder).get("/v1/sites/shop/explain?url=/a.html")
        assert "origin_via = off" in explanation["remedy"]
        larder.set(SITE, origin_via="off").reload()
        response = client.get("/b.html", "Accept-Encoding: gzip", "Via: 1.1 balancer")
        assert gzip.decompress(response.body) == page
        assert client.get("/b.html").body == page


@site(origin_via="off")
def test_without_via_a_loop_is_found_by_cdn_loop(origin, larder, client):
    client.get("/a", "CDN-Loop: other; v=1")
    assert (origin.last["Via"], origin.last.all("CDN-Loop")) == (None, ["other; v=1", NODE])
    larder.set(SITE, origin=f"http://{larder.addresses[0]}").reload()
    response = client.get("/b", "Cache-Control: no-store")
    assert response.status == 508 and "detail=loop" in response["Cache-Status"]
