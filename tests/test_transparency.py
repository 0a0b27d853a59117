"""What goes through unchanged, what is dropped, and the little that is added."""

import pytest

from harness import FRESH, HIT, HOST, KB, NODE, SITE, Client, raw, reply, server, site

ADDED = {"host", "via", "x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"}


def test_any_method_with_or_without_a_body(origin, client):
    for method in "GET", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "PROPFIND", "M-SEARCH", "get":
        for body in None, b"content":
            assert client.request(method, "/a", body=body).body == b"one"
            assert (origin.last.method, origin.last.body) == (method, body or b"")


def test_target_goes_on_byte_for_byte(origin, client):
    for target in ("/a/../b/./c", "/..", "//a//b", "/a%2fb%2F%7e", "/%zz%", "/a?", "/a??b=&&c=+%20",
                   "/{a}|[b]^`\\", '/"<a>"', "/caf\xc3\xa9?\xff", "/a;b=c", "/%s%n"):
        assert client.get(target).status == 200, target
        assert origin.last.target == target


def test_nothing_is_invented_in_a_request(origin, client):
    for method in "GET", "DELETE", "OPTIONS":
        client.request(method, "/a")
        assert origin.last.names == ADDED, method
    client.post("/a")
    assert origin.last.names == ADDED | {"content-length"}


def test_nothing_is_invented_in_a_response(client):
    assert client.get("/a").names - {"age"} == {"content-length", "date", "via", "cache-status"}


def test_unusual_fields_pass_both_ways_in_order(origin, client):
    fields = [("x-empty", ""), ("x_under_score", "1"), ("x-high", "\x80\xe9\xff"), ("x-twice", "2"),
              ("x-inner", "a \t b;"), ("x-twice", "1"), ("accept", ""), ("user-agent", ""),
              ("content-type", ""), ("x!#$%&'*+.^`|~", "1")]
    lines = [f"{name}: {value}" for name, value in fields]
    origin.on("/a", reply(FRESH, *lines))
    for message in client.get("/a", *lines), client.get("/a"), origin.last:
        assert [(name.lower(), value) for name, value in message.fields
                if name.lower() in dict(fields)] == fields


def test_64_kb_of_fields_pass_both_ways(origin, client):
    for count, size in (1, 64 * KB), (64, KB), (4000, 5):
        lines = [f"x-{number}: {'v' * size}" for number in range(count)]
        origin.on(f"/{count}", reply(FRESH, *lines))
        miss, hit = client.get(f"/{count}", *lines), client.get(f"/{count}")
        assert hit.cache == HIT
        for message in miss, hit, origin.last:
            assert set(lines) <= {f"{name}: {value}" for name, value in message.fields}


def test_status_and_error_pages_pass_unchanged(origin, client):
    for status in 201, 299, 302, 401, 407, 418, 500, 599:
        origin.on(None, reply("WWW-Authenticate: Basic", status=status, body=b"page"))
        response = client.get(f"/{status}")
        assert (response.status, response.body) == (status, b"page")
        assert response["WWW-Authenticate"] == "Basic"
    assert origin.count == 8


def test_reason_phrase_passes_unchanged(origin, larder):
    origin.on("/a", raw(f"HTTP/1.1 200 All Is Well\r\n{FRESH}\r\nContent-Length: 0\r\n\r\n"))
    assert [larder.connect().ask("/a").reason for _ in range(2)] == ["All Is Well"] * 2


def test_fields_for_one_hop_are_dropped_both_ways(origin, larder):
    hop = ("Connection: X-Hop, upgrade", "Connection: x-other", "X-Hop: 1", "X-Other: 1",
           "Keep-Alive: timeout=5", "Proxy-Connection: keep-alive", "TE: trailers",
           "Trailer: X-Sum", "Upgrade: h2c")
    origin.on("/a", reply(*hop))
    response = larder.connect().ask("/a", *hop, "Proxy-Authorization: Basic eDp5")
    assert origin.last.names == ADDED
    assert response.names - {"age"} == {"content-length", "date", "via", "cache-status"}


def test_forwarding_fields_from_a_client_are_replaced(origin, client):
    client.get("/a", "X-Forwarded-For: 192.0.2.1", "x-forwarded-for: 192.0.2.2",
               "X-Forwarded-Proto: https", "X-Forwarded-Host: other.example",
               "X-FORWARDED-PORT: 443", "X-Forwarded-Prefix: /x", "Forwarded: for=192.0.2.1")
    assert origin.last.names == ADDED
    assert [origin.last[f"X-Forwarded-{name}"] for name in ("For", "Proto", "Host")] == [
        "127.0.0.1", "http", HOST]


@pytest.mark.parametrize("trusted", [None, "127.0.0.1"])
def test_other_spellings_of_forwarding_fields_are_dropped(origin, make_larder, trusted):
    larder = make_larder(origin).set("server", trusted_proxies=trusted)
    client = Client(larder.set(SITE, **{"request_header.X_Forwarded_Own": "1"}).start())
    client.get("/a", "X_Forwarded_Host: other.example", "x-forwarded_for: 192.0.2.1",
               "X.FORWARDED.PROTO: https", "X-Forwarded-Client_Cert: 1", "X_Forwarded: 1",
               "X_Forwarder_Id: 1")
    assert origin.last.names == ADDED | {"x_forwarded", "x_forwarder_id", "x_forwarded_own"}


def test_client_on_a_unix_socket(origin, make_larder, tmp_path):
    larder = make_larder(origin).set("server", listen=f"unix:{tmp_path}/larder").start()
    assert Client(larder).get("/a").body == b"one"
    assert origin.last["X-Forwarded-For"] == "unix"


def test_host_is_passed_on_as_the_client_wrote_it_where_there_is_no_key(origin, client):
    client.post("/a", "Host: Shop.Example:8080")
    assert origin.last["Host"] == origin.last["X-Forwarded-Host"] == "Shop.Example:8080"


@site(origin_host="internal.example:81")
def test_origin_host(origin, client):
    client.get("/a")
    assert (origin.last["Host"], origin.last["X-Forwarded-Host"]) == ("internal.example:81", HOST)


def test_via_is_added_both_ways(origin, client, protocol):
    origin.on("/a", reply(FRESH, "Via: 1.1 parent"))
    for response in client.get("/a", "Via: 1.0 child"), client.get("/a"):
        assert response["Via"] == f"1.1 parent, 1.1 {NODE}"
    assert origin.last["Via"] == f"1.0 child, {'2' if protocol == 'HTTP/2.0' else '1.1'} {NODE}"


def test_via_that_names_this_node_is_a_loop(origin, client):
    for via in f"1.1 {NODE}", f"1.0 x, 1.1 {NODE} (Larder), 1.1 y", f"HTTP/1.1 {NODE}":
        assert client.get("/a", "Via: 1.1 first", f"Via: {via}").error == (508, "loop"), via
    assert origin.count == 0


def test_via_that_only_resembles_this_node_is_no_loop(client):
    for via in f"1.1 {NODE}b", f"1.1 b{NODE}", f"1.1 {NODE}.example", f"1.1 x (not, 1.1 {NODE} )":
        assert client.get("/a", f"Via: {via}").status == 200, via


@server(workers=1)
def test_node_that_is_its_own_origin_says_so(larder, client):
    larder.set(SITE, origin=f"http://{larder.addresses[0]}").reload()
    assert client.get("/a").status == client.post("/a").status == 508


def test_chain_of_two_nodes(origin, larder, make_larder):
    origin.on("/a", reply(FRESH, "Age: 1000"))
    Client(larder).get("/a")
    child = make_larder(origin).set("server", node="child")
    client = Client(child.set(SITE, origin=f"http://{larder.addresses[0]}").start())
    miss, hit = client.get("/a"), client.get("/a")
    assert miss["Cache-Status"].startswith(f"{NODE}; hit; ")
    assert miss["Cache-Status"].endswith(", child; fwd=uri-miss; stored")
    assert (hit.cache, hit["Via"], origin.count) == (HIT, f"1.1 {NODE}, 1.1 child", 1)
    assert hit.age >= 1000


def test_max_forwards_is_counted_down_on_options_and_trace(origin, client):
    for method, left in ("OPTIONS", "4"), ("TRACE", "4"), ("GET", "5"):
        client.request(method, "/a", "Max-Forwards: 5")
        assert origin.last["Max-Forwards"] == left


def test_max_forwards_of_zero_stops_here(origin, client):
    assert client.request("OPTIONS", "/a", "Max-Forwards: 0").status in (200, 204)
    assert b"secret" not in client.request("TRACE", "/a", "Max-Forwards: 0", "Cookie: secret").body
    assert origin.count == 0
