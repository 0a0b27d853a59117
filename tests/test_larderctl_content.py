"""larderctl says that it purged or warmed only when it did."""

import pytest

from harness import FRESH, HIT, STORED, reply
from harness.admin import WITH_ADMIN
from test_larderctl import REFUSED, Control

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]


@pytest.fixture
def ctl(origin, larder):
    origin.on(None, reply(FRESH))
    return Control(larder)


def test_a_final_star_purges_the_prefix(client, ctl):
    client.get("/other")
    for order in ["/img/*"], ["--prefix", "/img/*"], ["--url", "/img/*"]:
        client.get("/img/1.png")
        ctl("purge", "shop", *order)
        assert [client.get(path).cache for path in ("/img/1.png", "/other")] == [STORED, HIT]
    assert "The only wildcard" in ctl.error(REFUSED, "purge", "shop", "/img/*.png")


def test_warming_fails_if_urls_are_missing(origin, ctl):
    origin.on("/broken", reply(body=b"<urlset><url><loc>/a</loc></url><url><loc>/b&c</loc></url>"))
    origin.on("/mixed", reply(body=b"/gone\n/a\nhttp://other.example/b\n"))
    origin.on("/gone", reply(status=404))
    for order, cause in [
        (["--sitemap", "/broken"], "not well-formed"), (["--sitemap", "/mixed"], "site's hosts"),
        (["--file", "-"], "the list has no URLs"), (["/gone"], "status 404"),
    ]:
        assert cause in ctl.run("warm", "shop", *order, status=REFUSED, input="# none\n").stdout


def test_warming_succeeds_despite_pages_that_are_private_or_gone(origin, ctl):
    origin.on("/cart", reply("Cache-Control: private"))
    origin.on("/gone", reply(status=404))
    assert "2 of the URLs were not stored" in ctl.error(0, "warm", "shop", "/a", "/cart", "/gone")


def test_cancelling_an_ended_job_says_so(ctl):
    assert "nothing was cancelled" in ctl.error(0, "cancel", ctl.json("warm", "shop", "/a")["id"])
