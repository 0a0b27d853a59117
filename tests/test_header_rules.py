"""Setting and removing the fields of requests and responses."""

import pytest

from harness import (FRESH, HIT, SITE, STALE, STORED, Client, eventually, reply, section, server,
                     site)

HSTS = "max-age=63072000; includeSubDomains; preload"
CSP = "default-src 'self'; img-src 'self' data:, script-src 'none'"


def request_header(name, value):
    return {f"request_header.{name}": value}


def response_header(name, value):
    return {f"response_header.{name}": value}


@site(remove_request_headers="Cookie, X-Debug-*", **request_header("X-Key", "k 1"))
def test_request_fields_are_set_and_removed(origin, client):
    client.get("/a", "x-key: a", "X-KEY: b", "Cookie: a=1", "x-debug-a: 1", "X-Debugger: kept")
    assert origin.last.all("X-Key") == ["k 1"]
    assert [origin.last[name] for name in ("Cookie", "X-Debug-A", "X-Debugger")] == [None, None,
                                                                                     "kept"]
    client.post("/a")
    assert (origin.last["X-Key"], origin.last.body) == ("k 1", b"form")


@site(remove_request_headers="X-User, X-Debug-*, old_name", **request_header("X-Key", "k"))
def test_underscores_do_not_get_a_field_past_a_rule(origin, client):
    client.get("/a", "X_User: root", "x_debug.a: 1", "X_Key: mine", "Old_Name: 1", "X_Other: 1")
    assert {name for name in origin.last.names if "_" in name} == {"x_other"}


@site(**request_header("X-Key", "secret"), **request_header("X-Forwarded-Key", "secret"))
def test_trace_is_given_nothing_to_echo(origin, client):
    client.request("TRACE", "/a", "X-Key: mine")
    assert (origin.last["X-Key"], origin.last["X-Forwarded-Key"]) == (None, None)


@site(remove_request_headers="Cookie", bypass_cookies="session",
      **request_header("Accept-Language", "fr"))
def test_variant_is_chosen_by_what_the_origin_saw(origin, larder, client):
    origin.on("/a", lambda request: request.respond(
        FRESH, "Vary: Accept-Language, Cookie", body=request["Accept-Language"].encode()))
    assert client.get("/a", "Accept-Language: de", "Cookie: session=1").cache == STORED
    assert client.get("/a", "Accept-Language: en").cache == HIT
    larder.set(SITE, **request_header("Accept-Language", None)).reload()
    assert client.get("/a", "Accept-Language: de").body == b"de"
    assert client.get("/a", "Accept-Language: fr").cache == HIT


@site(**request_header("Authorization", "Bearer site"), health_path="/up", health_timeout="1h")
def test_sites_own_credentials_are_nobodys_in_particular(origin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a", "Authorization: Bearer alice").cache == STORED
    assert client.get("/a").cache == HIT
    origin.wait_for(2)
    assert {request["Authorization"] for request in origin.requests} == {"Bearer site"}


@site(**request_header("X-Forwarded-Prefix", "/shop"))
@pytest.mark.parametrize("trusted", ["none", "127.0.0.1"])
def test_further_forwarding_fields_can_be_set(origin, make_larder, trusted):
    client = Client(make_larder(origin).set("server", trusted_proxies=trusted).start())
    client.get("/a", "X-Forwarded-Prefix: /evil")
    assert origin.last.all("X-Forwarded-Prefix") == ["/shop"]


@site(remove_request_headers="*", remove_response_headers="*")
def test_wildcard_spares_what_a_message_needs(origin, larder):
    origin.on("/a", reply("Content-Encoding: gzip", "X-A: 1"))
    larder.set(SITE, **response_header("Cache-Status", "x"), **response_header("Date", "x"))
    larder.reload()
    client = Client(larder)
    response = client.post("/a", "X-A: 1")
    assert (origin.last["Host"], origin.last["X-A"], origin.last.body) == ("shop.example", None,
                                                                           b"form")
    assert (response["Content-Encoding"], response["X-A"], response.body) == ("gzip", None, b"one")
    assert client.get("/a", "Via: 1.1 a").status == 508


@server(access_log="access.log")
@site(remove_request_headers="User-Agent")
def test_log_has_what_the_client_sent(larder, client):
    client.get("/a", "User-Agent: browser")
    assert '"browser"' in eventually((larder.folder / "access.log").read_text)


@site(remove_response_headers="Server, X-Powered-*, Via, Age",
      **response_header("Strict-Transport-Security", HSTS))
def test_every_kind_of_response_is_changed(origin, client):
    fields = "Server: a", "X-Powered-By: b", "strict-transport-security: max-age=1"
    origin.on("/a", reply(FRESH, 'ETag: "a"', *fields))
    origin.on("/stale", reply(*STALE, *fields), reply(status=304))
    responses = [client.get("/a"), client.get("/a"), client.head("/a"),
                 client.get("/a", 'If-None-Match: "a"'), client.get("/a", "Range: bytes=0-0"),
                 client.get("/a", "Range: bytes=9-"), client.get("/stale"), client.get("/stale"),
                 client.post("/a"), client.get("/a", "Expect: wonders")]
    origin.stop()
    responses.append(client.get("/b"))
    assert [response.status for response in responses] == [200, 200, 200, 304, 206, 416, 200, 200,
                                                           200, 417, 502]
    for response in responses:
        assert response.all("Strict-Transport-Security") == [HSTS]
        assert not any(response[name] for name in ("Server", "X-Powered-By", "Via", "Age"))
    assert client.get("/a", "Host: elsewhere")["Strict-Transport-Security"] is None


@site(remove_response_headers="Server")
def test_reload_changes_hits_and_leaves_the_stored_response_alone(origin, larder, client):
    origin.on("/a", reply(FRESH, "Server: a"))
    assert client.get("/a")["Server"] is None
    larder.set(SITE, remove_response_headers=None,
               **response_header("Cache-Control", "no-store")).reload()
    for _ in range(2):
        response = client.get("/a")
        assert (response.cache, response["Server"], response["Cache-Control"]) == (HIT, "a",
                                                                                   "no-store")


@site(**response_header("Cache-Control", "max-age=9"), **response_header("Content-Type", "a/b"))
def test_errors_and_parts_keep_what_makes_them_so(origin, client):
    origin.on("/a", reply(FRESH, body=bytes(1000)))
    origin.on("/error", reply(status=500))
    assert client.get("/a")["Content-Type"] == "a/b"
    assert client.get("/a", "Range: bytes=0-0,900-900")["Content-Type"].startswith("multipart/")
    assert client.get("/error")["Cache-Control"] is None
    own = client.get("/a", "Expect: wonders")
    assert (own["Cache-Control"], own["Content-Type"][:10]) == ("no-store", "text/plain")


@section("defaults", **response_header("X-A", "all"), **response_header("X-B", "all"))
@site(**response_header("x-b", "site"), **response_header("X-C", "site"))
@section(f"{SITE} /static/*", **response_header("X-C", "unset"), **response_header("X-D", "path"))
def test_each_field_is_inherited_by_itself(client):
    def fields(target):
        response = client.get(target)
        return [response.all(f"X-{letter}") for letter in "ABCD"]

    assert fields("/a") == [["all"], ["site"], ["site"], []]
    assert fields("/static/a?b") == [["all"], ["site"], [], ["path"]]


def test_values_are_read_as_they_are_written(origin, make_larder):
    values = {CSP: CSP, f'"{CSP}" ; a comment': CSP, '"cache", "cookies"': '"cache", "cookies"',
              "'\"tag\"'": '"tag"', '"a ; b #c"': "a ; b #c", "</a#b>;rel=it's": "</a#b>;rel=it's"}
    larder = make_larder(origin)
    for number, text in enumerate(values):
        larder.set(SITE, **response_header(f"X-{number}", text))
    response = Client(larder.start()).get("/a")
    assert [response[f"X-{number}"] for number in range(len(values))] == list(values.values())


@pytest.mark.parametrize("settings, cause", [
    (response_header("Content-Length", "1"), "frames the message"),
    (response_header("connection", "close"), "concerns one connection"),
    (response_header("Content-Encoding", "gzip"), "what the body's bytes are"),
    (request_header("Transfer-Encoding", "chunked"), "frames the message"),
    (request_header("Host", "a"), "origin_host"),
    (request_header("X-Forwarded-Proto", "https"), "Larder writes"),
    (request_header("Range", "bytes=0-"), "removed but not set"),
    (request_header("X A", "hunter2"), "not a field's name"),
    (request_header("", "hunter2"), "not a field's name"),
    (request_header("X-A", ""), "the value is missing"),
    (request_header("X-A", "hunter2 ; note"), "in quotes"),
    (request_header("X-A", "hunter2" * 5000), "32 KB"),
    (request_header("X-A", "1") | request_header("x-a", "2"), "repeated"),
    ({"request_header": "X-A: hunter2"}, "request_header.NAME"),
    ({"remove_request_headers": "Via"}, "Larder writes"),
    ({"remove_response_headers": "Server, Upgrade"}, "one connection"),
    ({"remove_response_headers": "a:b"}, "not a field's name")])
def test_bad_rule_is_refused(origin, make_larder, settings, cause):
    larder = make_larder(origin).set(SITE, **settings)
    result = larder.run("-t", "-c", larder.write())
    assert result.returncode != 0 and cause in result.stderr
    assert "hunter2" not in result.stderr
