"""What the origin sees of a request, beyond its key, never shapes what other clients get."""

import pytest

from harness import FRESH, HIT, HOST, SITE, STALE, STORED, hold, not_stored, reply, server, site

ESI = 'Surrogate-Capability: x="ESI/1.0"'
TRUSTING = server(trusted_proxies="127.0.0.0/8")


def canonical(request):
    """Redirects any other spelling of the host, as WordPress does."""
    if request["Host"] == request["X-Forwarded-Host"] == HOST:
        request.respond(FRESH)
    else:
        request.respond(FRESH, f"Location: http://{HOST}{request.target}", status=301)


def echo(name):
    return lambda request: request.respond(FRESH, body=(request[name] or "none").encode())


# The host.

def test_origin_is_sent_the_host_as_the_key_has_it(origin, client):
    origin.on(None, canonical)
    hosts = HOST.upper(), f"{HOST}.", f"{HOST}:80", f"{HOST}:", f"{HOST}.:080"
    for number, host in enumerate(hosts):
        assert client.get(f"/{number}", f"Host: {host}").status == 200, host
        response = client.get(f"/{number}")
        assert (response.status, response.cache) == (200, HIT), host


def test_port_that_counts_is_kept(origin, client):
    client.get("/a", "Host: Shop.Example:08080")
    assert origin.last["Host"] == origin.last["X-Forwarded-Host"] == f"{HOST}:8080"


@TRUSTING
def test_proxy_cannot_pass_the_other_spelling_on_for_everybody(origin, client):
    origin.on("/a", canonical)
    client.get("/a", f"Host: {HOST.upper()}", f"X-Forwarded-Host: {HOST.upper()}")
    assert client.get("/a").status == 200


def test_post_under_another_spelling_stores_nothing(origin, client):
    origin.on("/a", reply(FRESH, "Content-Location: /a", body=b"posted"), reply())
    client.post("/a", f"Host: {HOST.upper()}")
    assert client.get("/a").body == b"one"


# The query.

@site(ignore_query="utm_*")
@pytest.mark.parametrize("answer", [
    reply(FRESH, "Location: /p", status=301),
    reply(FRESH, "Location: /p/?utm_source=mail", status=302),
    reply(FRESH, status=404),
    reply(FRESH, "Refresh: 0; url=/p"),
    reply(FRESH, "Link: </p?utm_source=mail&page=2>; rel=next"),
], ids=["to-itself", "keeping-it", "error", "refresh", "link"])
def test_what_an_ignored_parameter_may_have_shaped_is_not_stored(origin, client, answer):
    origin.on("/p", answer, reply(FRESH, body=b"page"))
    assert client.get("/p?utm_source=mail").cache == not_stored("ignored-query")
    assert (client.get("/p").body, client.get("/p?utm_source=other").cache) == (b"page", HIT)


@site(ignore_query="utm_*")
def test_waiter_does_not_get_the_redirect_that_a_parameter_drew(origin, client):
    origin.on("/p", hold, reply(FRESH))
    first = client.start("/p?utm_source=mail")
    fetch = origin.held()
    second = client.join("/p")
    fetch.respond(FRESH, "Location: /p", status=301)
    assert (first.finish().status, second.finish().status) == (301, 200)


@site(ignore_query="utm_*")
def test_that_redirect_leaves_the_stored_copy(origin, client):
    origin.on("/p", reply(*STALE), reply(FRESH, "Location: /p", status=301), reply(status=304))
    client.get("/p")
    assert client.get("/p?utm_source=mail").status == 301
    assert client.get("/p").body == b"one"


@site(sort_query="on")
def test_redirect_to_the_sorted_query_is_not_stored(origin, client):
    origin.on("/p", reply(FRESH, "Location: /p?a=1&b=2", status=301), reply())
    assert client.get("/p?b=2&a=1").cache == not_stored("ignored-query")
    assert client.get("/p?a=1&b=2").status == 200


@site(ignore_query="lang", set_cookie="strip")
@pytest.mark.parametrize("location", ["/p?lang=en", f"http://{HOST.upper()}:80/p", "p#top"])
def test_redirect_to_its_own_key_is_not_stored(origin, client, location):
    origin.on("/p", reply(FRESH, f"Location: {location}", "Set-Cookie: a=1", status=302), reply())
    assert client.get("/p").cache == not_stored("redirect-loop")
    assert client.get("/p?lang=en").status == 200


def test_redirect_to_the_other_scheme_is_stored(origin, client):
    origin.on("/p", reply(FRESH, f"Location: https://{HOST}/p", status=301))
    assert client.get("/p").cache == STORED


# Other fields.

def test_clients_surrogate_capability_is_not_passed_on(origin, client):
    for send in client.get, client.post:
        send("/a", ESI, ESI.replace("-", "_"))
        assert not [name for name, _ in origin.last.fields if "surrogate" in name.lower()]


@TRUSTING
def test_trusted_proxys_surrogate_capability_makes_a_variant(origin, larder, client):
    origin.on("/a", echo("Surrogate-Capability"))
    assert client.get("/a", ESI).body == client.get("/a", ESI).body == b'x="ESI/1.0"'
    assert origin.count == 1
    larder.set("server", trusted_proxies=None).reload()
    assert client.get("/a", ESI).body == b"none"


def test_rule_can_give_surrogate_capability(origin, larder, client):
    larder.set(SITE, **{"request_header.Surrogate-Capability": "edge=ESI/1.0"}).reload()
    client.get("/a", ESI)
    assert origin.last.all("Surrogate-Capability") == ["edge=ESI/1.0"]


def test_fields_that_override_the_request_make_a_variant(origin, client):
    for name in ("X-Original-URL", "X_Rewrite_URL", "X-HTTP-Method-Override", "X-Host", "X-Scheme",
                 "X-Sendfile-Type", "x-middleware-prefetch", "HX-Request", "X-Requested-With",
                 "SSL_OFFLOADED"):
        origin.on(f"/{name}", echo(name))
        assert client.get(f"/{name}", f"{name}: other").body == b"other"
        assert client.get(f"/{name}", f"{name}: other").cache == HIT, name
        assert client.get(f"/{name}").body == b"none", name


def test_reflected_origin_makes_a_variant(origin, client):
    origin.on("/a", lambda request: request.respond(
        FRESH, f"Access-Control-Allow-Origin: {request['Origin']}"))
    for page in "https://a.example", "https://b.example", "https://a.example":
        assert client.get("/a", f"Origin: {page}")["Access-Control-Allow-Origin"] == page
    assert origin.count == 2
