"""Larder behind a load balancer: the PROXY protocol and trusted_proxies."""

import ipaddress
import struct

import pytest

from harness import (FRESH, HIT, HOST, SITE, STORED, Certificate, client_context, eventually, hold,
                     reply, server, site)

CLIENT = "192.0.2.7"
TEXT = f"PROXY TCP4 {CLIENT} 192.0.2.1 5000 80\r\n".encode()
VARIANT_STORED = "fwd=vary-miss; stored"

behind_balancer = server(proxy_protocol_from="127.0.0.1")
behind_proxy = server(trusted_proxies="127.0.0.1, 10.0.0.0/8")


def binary(source, options=b"", command=0x21):
    address = ipaddress.ip_address(source).packed
    rest = address + bytes(len(address) + 4) + options
    family = 0x11 if len(address) == 4 else 0x21
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", command, family, len(rest)) + rest


@pytest.fixture
def larder(make_larder, origin, tmp_path):
    return make_larder(origin).set("server", access_log=tmp_path / "log").start()


def logged_client(tmp_path):
    return eventually((tmp_path / "log").read_text, "a line in the access log").split()[0]


@behind_balancer
@pytest.mark.parametrize("header, address", [
    (TEXT, CLIENT),
    (b"PROXY TCP6 2001:DB8:0::7 ::1 5000 80\r\n", "2001:db8::7"),
    (b"PROXY UNKNOWN\r\n", "127.0.0.1"),
    (binary(CLIENT, b"\x04\x00\x02ab"), CLIENT),
    (binary("2001:db8::7"), "2001:db8::7"),
    (binary(f"::ffff:{CLIENT}"), CLIENT),
    (binary(CLIENT, command=0x20), "127.0.0.1"),
], ids=["v1", "v1-ipv6", "v1-unknown", "v2", "v2-ipv6", "v2-mapped", "v2-local"])
def test_header_names_the_client(origin, larder, header, address, tmp_path):
    connection = larder.connect()
    connection.send(header + connection.format("/a"))
    assert connection.response().status == 200
    assert origin.last["X-Forwarded-For"] == logged_client(tmp_path) == address


@behind_balancer
@pytest.mark.parametrize("header", [TEXT, binary(CLIENT)], ids=["v1", "v2"])
def test_header_may_come_a_byte_at_a_time_before_http2(origin, larder, header):
    connection = larder.connect_http2()
    for byte in header:
        connection.send(bytes([byte]))
        larder.settle()
    assert connection.ask("/a").status == 200
    assert origin.last["X-Forwarded-For"] == CLIENT


@behind_balancer
def test_header_comes_before_tls(make_larder, origin, tmp_path):
    larder = make_larder(origin).set("server", listen_tls="127.0.0.1:0")
    larder.set(SITE, **Certificate(tmp_path).settings).start()
    assert larder.connect_tls(client_context(), preamble=binary(CLIENT)).ask("/a").status == 200
    assert (origin.last["X-Forwarded-For"], origin.last["X-Forwarded-Proto"]) == (CLIENT, "https")


@behind_balancer
def test_header_may_say_that_the_client_used_tls(origin, larder):
    connection = larder.connect()
    connection.send(binary(CLIENT, b"\x20\x00\x05\x01\0\0\0\0"))
    assert connection.ask("/a").status == 200
    assert origin.last["X-Forwarded-Proto"] == "https"


@behind_balancer
@pytest.mark.parametrize("header", [b"", TEXT.replace(b"2.7", b"2.777"), TEXT.replace(b"P4", b"P6"),
                                    TEXT.replace(b"2.7", b"2.7\0x"), binary(CLIENT, b"\x04\x00")],
                         ids=["none", "address", "family", "nul", "option"])
def test_balancer_without_a_sound_header_is_closed(origin, larder, header):
    connection = larder.connect()
    connection.send(header + connection.format("/a"))
    assert connection.closes() and origin.count == 0


@server(proxy_protocol_from="127.0.0.1", header_timeout="100ms")
def test_unfinished_header_times_out(larder):
    connection = larder.connect()
    connection.send(TEXT[:20])
    assert connection.closes()


@server(proxy_protocol_from="10.0.0.0/8")
@pytest.mark.parametrize("header", [TEXT, binary(CLIENT)], ids=["v1", "v2"])
def test_nobody_else_may_send_a_header(origin, larder, header):
    connection = larder.connect()
    connection.send(header)
    assert (connection.ask("/a").status, origin.count) == (400, 0)
    assert larder.connect().ask("/a").status == 200


@behind_balancer
@behind_proxy
def test_client_behind_a_balancer_is_not_trusted_as_the_balancer_is(origin, larder):
    connection = larder.connect()
    connection.send(TEXT)
    connection.ask("/a", "X-Forwarded-For: 10.0.0.1", "X-Forwarded-Proto: https")
    assert (origin.last["X-Forwarded-For"], origin.last["X-Forwarded-Proto"]) == (CLIENT, "http")


@behind_proxy
def test_fields_are_kept_and_extended(origin, client):
    client.get("/a", f"X-Forwarded-For: {CLIENT}", "X-Forwarded-For: 10.0.0.1",
               "X-Forwarded-Proto: HTTPS, http", "X-Forwarded-Host: www.example",
               "X-Forwarded-Prefix: /app", f"Forwarded: for={CLIENT};proto=https")
    assert sorted((name.lower(), value) for name, value in origin.last.fields
                  if "forwarded" in name.lower()) == [
        ("forwarded", f"for={CLIENT};proto=https, for=127.0.0.1"),
        ("x-forwarded-for", f"{CLIENT}, 10.0.0.1, 127.0.0.1"),
        ("x-forwarded-host", "www.example"),
        ("x-forwarded-prefix", "/app"),
        ("x-forwarded-proto", "https"),
    ]


@behind_proxy
@pytest.mark.parametrize("fields, address", [
    ((), "127.0.0.1"),
    ((f"X-Forwarded-For: 10.9.9.9, 198.51.100.1, {CLIENT}, 10.0.0.1",), CLIENT),
    (("X-Forwarded-For: 10.0.0.2,, 10.0.0.1",), "10.0.0.2"),
    ((f'X-Forwarded-For: "10.0.0.1, {CLIENT}:5000',), CLIENT),
    ((f"X-Forwarded-For: ::ffff:{CLIENT}",), CLIENT),
    (("X-Forwarded-For: 10.0.0.1, unix",), "unknown"),
    (('Forwarded: for=10.0.0.9, proto=http;For="[2001:db8::7]:80", for=10.0.0.1',), "2001:db8::7"),
    (("Forwarded: for=_hidden",), "unknown"),
    (("Forwarded: for=10.0.0.9", f"X-Forwarded-For: {CLIENT}"), CLIENT),
])
def test_client_is_the_last_hop_that_is_not_trusted(larder, fields, address, tmp_path):
    larder.connect().ask("/a", *fields)
    assert logged_client(tmp_path) == address


@site(purge_from=f"{CLIENT}, 127.0.0.1")
@behind_proxy
def test_purge_from_sees_the_client(client):
    def status(hops):
        return client.request("PURGE", "/a", f"X-Forwarded-For: {hops}").status

    assert (status(CLIENT), status(f"{CLIENT}, 198.51.100.1"), status("junk")) == (200, 403, 403)


@site(https_redirect="on")
@behind_proxy
def test_scheme_decides_the_redirect(client):
    assert client.get("/a", "X-Forwarded-Proto: http").status == 301
    assert client.get("/a", "X-Forwarded-Proto: https").status == 200
    assert client.get("/a", "Forwarded: proto=https").status == 200


@behind_proxy
def test_scheme_is_in_the_key_and_what_adds_nothing_is_not(origin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a").cache == client.get("/a", "X-Forwarded-Proto: https").cache == STORED
    assert client.get("/a", "X-Forwarded-Proto: https", f"X-Forwarded-For: {CLIENT}",
                      "X-Forwarded-Port: 443", f"X-Forwarded-Host: {HOST}",
                      f'Forwarded: for={CLIENT};host="{HOST}";proto=https;by=_a').cache == HIT


@site(purge_from="127.0.0.1")
@behind_proxy
@pytest.mark.parametrize("vary", [(), ("Vary: Accept-Encoding", "Content-Encoding: gzip")],
                         ids=["plain", "vary"])
@pytest.mark.parametrize("claim", [
    ("X-Forwarded-Host: evil.example",), ("X-Forwarded-Port: 1",), ("X-Forwarded-Prefix: /evil",),
    ("X-Forwarded-Scheme: nothttps",), (f"X-Forwarded-Host: {HOST}",) * 2,
    ("Forwarded: for=1.2.3.4;host=evil.example",), ('Forwarded: for="a host=evil.example"',),
    ("Forwarded: proto=http, proto=ftp",),
], ids=lambda claim: claim[0])
def test_claim_is_cached_apart_and_purged_with_its_url(origin, larder, claim, vary):
    origin.on("/a", reply(FRESH, *vary, body=b"claimed"), reply(FRESH, *vary, body=b"plain"))
    connection = larder.connect()

    def ask(*fields):
        response = connection.ask("/a", "Accept-Encoding: gzip", *fields)
        return response.cache, response.body

    assert [ask(*claim), ask()] == [(STORED, b"claimed"), (VARIANT_STORED, b"plain")]
    assert [ask(*claim), ask()] == [(HIT, b"claimed"), (HIT, b"plain")]
    assert ask("X-Forwarded-User: ann")[0] == VARIANT_STORED
    connection.ask("/a", method="PURGE")
    assert ask(*claim)[0] != HIT


@behind_proxy
def test_waiter_does_not_get_the_answer_to_anothers_claim(origin, client):
    origin.on("/a", hold)
    claimant = client.start("/a", "X-Forwarded-Host: evil.example")
    fetch = origin.held()
    waiter = client.join("/a")
    fetch.respond(FRESH, body=b"claimed")
    origin.held().respond(FRESH, body=b"plain")
    assert (claimant.finish().body, waiter.finish().body) == (b"claimed", b"plain")


@behind_proxy
def test_vary_on_the_address_sees_all_that_the_origin_does(origin, client):
    origin.on("/a", reply(FRESH, "Vary: X-Forwarded-For"))
    results = [client.get("/a", f"X-Forwarded-For: {hops}").cache
               for hops in (f"198.51.100.1, {CLIENT}", CLIENT, CLIENT)]
    assert results == [STORED, VARIANT_STORED, HIT]
