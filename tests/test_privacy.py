"""One user's response never reaches another."""

import pytest

from harness import FRESH, HIT, RENEWED, SITE, STALE, STORED, Client, hold, not_stored, reply, site

ALICE = "Authorization: Bearer alice"
BOB = "Authorization: Bearer bob"


def test_authorized_response_is_not_stored(origin, client):
    origin.on("/a", reply(FRESH, body=b"alice"), reply(FRESH, body=b"anyone"))
    assert client.get("/a", ALICE).cache == not_stored("authorization")
    assert origin.last["Authorization"] == "Bearer alice"
    assert client.get("/a").body == b"anyone"


def test_authorized_request_neither_uses_nor_replaces_an_ordinary_copy(origin, client):
    origin.on("/a", reply(FRESH, body=b"anyone"), reply(FRESH, body=b"alice"))
    client.get("/a")
    assert client.get("/a", ALICE).body == b"alice"
    hit = client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"anyone")


@pytest.mark.parametrize("directive", ["public", "s-maxage=3600", "must-revalidate"])
def test_origin_can_allow_sharing_despite_authorization(origin, client, directive):
    origin.on("/a", reply(FRESH, f"Cache-Control: {directive}"))
    assert client.get("/a", ALICE).cache == STORED
    assert client.get("/a", BOB).cache == client.get("/a").cache == HIT


@pytest.mark.parametrize("setting", [{"ttl": "1h"}, {"coherence": "invalidate"}], ids=str)
def test_no_lifetime_setting_shares_a_personal_response(origin, make_larder, setting):
    client = Client(make_larder(origin).set(SITE, **setting).start())
    origin.on("/private", reply("Cache-Control: private"))
    origin.on("/no-store", reply("Cache-Control: no-store"))
    origin.on("/cookie", reply("Set-Cookie: id=1"))
    assert client.get("/private").cache == not_stored("private")
    assert client.get("/no-store").cache == not_stored("no-store")
    assert client.get("/cookie").cache == not_stored("set-cookie")
    assert client.get("/account", ALICE).cache == not_stored("authorization")


def test_authorized_request_gets_no_stale_ordinary_copy(origin, client):
    origin.on("/a", reply(*STALE, "Cache-Control: stale-while-revalidate=3600"))
    client.get("/a")
    origin.stop()
    assert client.get("/a", ALICE).status in (502, 504)


@pytest.mark.parametrize("directive", ["private", "no-cache"])
def test_named_fields_alone_are_kept_out(origin, client, directive):
    origin.on("/a", reply(FRESH, f'Cache-Control: {directive}="X-User, x-token"', "X-User: alice",
                          "X-Token: 1", "X-Other: kept"))
    first, hit = client.get("/a"), client.get("/a")
    assert (first["X-User"], first["X-Token"]) == ("alice", "1")
    assert (hit.cache, hit["X-User"], hit["X-Token"], hit["X-Other"]) == (HIT, None, None, "kept")


def test_response_that_sets_a_cookie_is_not_stored(origin, client):
    origin.on("/a", reply(FRESH, "Cache-Control: public", "Set-Cookie: a=1", "Set-Cookie: b=2"),
              reply(FRESH))
    first = client.get("/a")
    assert (first.cache, first.all("Set-Cookie")) == (not_stored("set-cookie"), ["a=1", "b=2"])
    assert client.get("/a")["Set-Cookie"] is None
    assert origin.last["Cookie"] is None


@site(set_cookie="strip")
def test_stripped_cookie_reaches_only_the_client_it_was_made_for(origin, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    fetch.respond(FRESH, "Set-Cookie: id=1")
    assert first.finish()["Set-Cookie"] == "id=1"
    for response in waiter.finish(), client.get("/a"):
        assert (response.body, response["Set-Cookie"]) == (b"one", None)
    assert origin.count == 1


@site(set_cookie="strip")
def test_waiter_does_not_inherit_the_cookie_of_a_client_that_left(origin, larder, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    first.leave()
    larder.settle()
    fetch.respond(FRESH, "Set-Cookie: id=1", 'Cache-Control: private="X-User"', "X-User: alice")
    assert not waiter.finish().names & {"set-cookie", "x-user"}


@site(set_cookie="store")
def test_cookie_is_stored_when_the_operator_says_so(origin, client):
    origin.on("/a", reply(FRESH, "Set-Cookie: a=1", "Set-Cookie: b=2"))
    client.get("/a")
    hit = client.get("/a")
    assert (hit.cache, hit.all("Set-Cookie")) == (HIT, ["a=1", "b=2"])


def test_cookie_on_a_304_reaches_only_the_client_that_asked(origin, client, expired):
    origin.on("/a", hold, reply(FRESH))
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    fetch.respond(FRESH, "Set-Cookie: id=1", status=304)
    response = first.finish()
    assert (response.status, response.body, response["Set-Cookie"]) == (200, b"one", "id=1")
    for response in waiter.finish(), client.get("/a"):
        assert (response.body, response["Set-Cookie"]) == (b"one", None)


@pytest.mark.parametrize("directive", ["private", "no-store"])
def test_304_can_end_sharing(origin, client, directive):
    origin.on("/a", reply(*STALE), reply(f"Cache-Control: max-age=3600, {directive}", status=304),
              reply(body=b"two"))
    client.get("/a")
    assert client.get("/a").body == b"one"
    assert client.get("/a").body == b"two"


@site(set_cookie="strip")
def test_stripped_cookie_on_a_304_is_not_stored(origin, client):
    origin.on("/a", reply(*STALE), reply(FRESH, "Set-Cookie: id=1", status=304))
    client.get("/a")
    renewed, hit = client.get("/a"), client.get("/a")
    assert (renewed.cache, renewed["Set-Cookie"]) == (RENEWED, "id=1")
    assert (hit.cache, hit["Set-Cookie"]) == (HIT, None)


def test_cookies_in_requests_do_not_stop_caching(origin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a", "Cookie: theme=dark").cache == STORED
    assert origin.last["Cookie"] == "theme=dark"
    assert client.get("/a", "Cookie: theme=light").cache == HIT


@site(bypass_cookies="session, wordpress_logged_in_*")
def test_bypass_cookies(origin, client):
    origin.on("/a", reply(FRESH, body=b"anyone"), reply(FRESH, body=b"member"))
    client.get("/a")
    for fields in (["Cookie: session=1"], ["Cookie: a=1; session="], ["Cookie: a=1;session=1"],
                   ["Cookie: a=1", "Cookie: session=1"], ["Cookie: wordpress_logged_in_9f=1"],
                   ['Cookie: a="open; session=1']):
        response = client.get("/a", *fields)
        assert (response.cache, response.body) == ("fwd=bypass; detail=cookie", b"member"), fields
    for cookie in "a=session", "my_session=1", "sessions=1", "wordpress_test=1":
        response = client.get("/a", f"Cookie: {cookie}")
        assert (response.cache, response.body) == (HIT, b"anyone"), cookie


@pytest.mark.parametrize("first_fields, response_field, waiter_fields", [
    ([], "Cache-Control: private", []),
    ([], "Cache-Control: no-store", []),
    ([], "Set-Cookie: id=1", []),
    ([ALICE], "X-User: alice", []),
    ([ALICE], "X-User: alice", [BOB]),
    ([], "X-User: nobody", [BOB]),
    (["Cookie: id=1"], "Vary: Cookie", ["Cookie: id=2"]),
    ([], "Vary: *", []),
], ids=str)
def test_waiter_that_fails_the_checks_of_a_hit_fetches_for_itself(
        origin, client, first_fields, response_field, waiter_fields):
    origin.on("/a", hold, reply(body=b"the waiter's"))
    first = client.start("/a", *first_fields)
    fetch = origin.held()
    waiter = client.join("/a", *waiter_fields)
    fetch.respond(FRESH, response_field, body=b"the first's")
    assert first.finish().body == b"the first's"
    assert waiter.finish().body == b"the waiter's"
    sent = [f"{name.title()}: {value}" for name, value in origin.last.fields
            if name.lower() in ("authorization", "cookie")]
    assert sent == waiter_fields


def test_latecomer_does_not_join_a_private_stream(origin, client):
    origin.on("/a", hold, reply(body=b"the latecomer's"))
    first = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, "Cache-Control: private")
    fetch.send(b"secret")
    assert first.read(6) == b"secret"
    assert client.get("/a").body == b"the latecomer's"
