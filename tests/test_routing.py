"""Choosing a site by Host."""

from harness import FRESH, HIT, HOST, NODE, Client, reply, site


def test_case_port_and_trailing_dot_do_not_count(client):
    for host in HOST.upper(), f"{HOST}:8080", f"{HOST}.", f"{HOST.title()}.:443":
        assert client.get("/a", f"Host: {host}").status == 200, host


def test_unknown_host_gets_421(origin, client):
    for host in "other.example", f"www.{HOST}", f"{HOST}.org", f"x{HOST}", "127.0.0.1":
        response = client.get("/a", f"Host: {host}")
        assert (response.status, response["Cache-Status"]) == (421, f"{NODE}; detail=unknown-host")
    assert origin.count == 0


def test_exact_name_wins_then_the_longest_wildcard_then_the_rest(origin, make_larder):
    origin.on("/a", lambda request: request.respond(body=request["Host"].encode()))
    larder = make_larder(origin)
    for name, hosts in {"rest": "*", "short": "*.example", "long": f"*.{HOST}",
                        "exact": f"www.{HOST}, [::1], 127.0.0.1"}.items():
        larder.set(f"site {name}", hosts=hosts, origin=origin.url, origin_host=name)
    client = Client(larder.start())
    expected = {HOST: HOST, f"www.{HOST}": "exact", "[::1]:80": "exact", "127.0.0.1:80": "exact",
                f"a.{HOST}": "long", f"a.www.{HOST}": "long", f"a{HOST}": "short",
                "example": "rest", "other.test": "rest"}
    assert {host: client.get("/a", f"Host: {host}").body.decode() for host in expected} == expected


@site(max_ttl="0s")
def test_sites_have_their_own_origins_settings_and_objects(origin, make_origin, make_larder):
    blog = make_origin()
    origin.on("/a", reply(FRESH, body=b"shop"))
    blog.on("/a", reply(FRESH, body=b"blog"))
    client = Client(make_larder(origin).set("site blog.example", origin=blog.url).start())
    for _ in range(2):
        assert client.get("/a").body == b"shop"
        assert client.get("/a", "Host: blog.example").body == b"blog"
    assert (origin.count, blog.count) == (2, 1)
    origin.stop()
    assert client.get("/b", "Host: blog.example").status == 200


def test_thousands_of_sites(origin, make_larder):
    origin.on("/a", reply(FRESH))
    larder = make_larder(origin).set("defaults", origin=origin.url)
    for number in range(2000):
        larder.set(f"site s{number}.example")
    client = Client(larder.start())
    for number in 0, 1000, 1999:
        client.get("/a", f"Host: s{number}.example")
        assert client.get("/a", f"Host: s{number}.example").cache == HIT
    assert origin.count == 3
