"""The dashboard in a real browser, and the routes that are there for it."""

import re
from pathlib import Path

import pytest
from selenium.webdriver.common.keys import Keys

from harness import FRESH, SITE, STORED, Admin, Client, eventually, reply, site
from harness.admin import WITH_ADMIN
from harness.browser import Browser

# The group runs in one process, and so with one browser.
pytestmark = [*WITH_ADMIN, pytest.mark.http1_only, pytest.mark.xdist_group("dashboard")]

FILES = Path(__file__).parents[1] / "src/admin/dashboard"
MARKUP = "\"'><img/src=x/onerror=alert(1)><script>alert(2)</script>"
SITE_NAMES = "#sites tbody button"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.driver.quit()


@pytest.fixture
def page(browser):
    """No script may fail, and nothing may break the Content-Security-Policy."""
    browser.emulate()
    yield browser
    assert browser.leave() == []


def test_every_file_is_served_to_anybody_under_a_strict_policy(larder):
    stranger = Admin(larder, None)
    for file in FILES.iterdir():
        answer = stranger.get("/" if file.name == "index.html" else f"/dashboard/{file.name}")
        assert answer.text == file.read_text()
        policy = answer.fields["Content-Security-Policy"]
        assert "default-src 'none'" in policy and not re.search(r"unsafe|\*|:", policy)
    for name in "none.js", "..%2Fopenapi.json", "main.js%00":
        assert stranger.get(f"/dashboard/{name}").status == 404


def test_the_token_is_asked_for_and_kept_by_the_tab_alone(larder, admin, page):
    admin.patch("/v1/sites/shop", {"token": "of-shop"})
    page.visit(larder)
    for token, error in (("wrong", "The token is wrong."), ("of-shop", "A site's token"),
                         ("naïve", "A token is ASCII")):
        page.fill("[name=token]", token + Keys.ENTER)
        page.wait_for("#gate .error", error)
        assert list(page.faults()) == ["token"] and page.run("return sessionStorage.length") == 0

    page.sign_in(larder)
    page.driver.refresh()
    page.wait_for(SITE_NAMES, "shop")
    assert page.run("return [localStorage.length, document.cookie, location.search]") == [0, "", ""]

    larder.set("admin", token="another").reload()
    page.wait_for("#gate .error", "no longer takes the token")
    assert not page.texts("#board")
    page.press("another", Keys.ENTER)
    page.wait_for(SITE_NAMES, "shop")
    page.click("#sign-out")
    page.wait_for("#gate", "Admin token")
    assert page.run("return sessionStorage.length") == 0


def test_figures_cover_the_cluster_and_count_a_forwarded_request_once(origin, make_cluster, page):
    cluster = make_cluster("abc").set(SITE, nodes="b")
    cluster.set("site blog", origin=origin.url, hosts="blog.example", nodes="a, c").start()
    origin.on("/a", reply(FRESH))
    origin.on("/mine", reply(FRESH, "Set-Cookie: a=b"))
    page.sign_in(cluster.a)
    for target in "/a", "/a", "/a", "/mine":
        cluster.a.client.get(target)
    page.wait_for("#requests", "4 in all")
    page.wait_for("#hit-ratio", "50.0% in all")
    assert "The response set a cookie 1" in page.text("#misses")
    assert page.texts("[data-key=shop] .chip:not(.vacant)") == ["b"]
    assert page.texts("[data-key=blog] .chip:not(.vacant)") == ["a", "c"]
    assert page.find("#nodes [data-key=b] .bar").get_attribute("aria-label").startswith("shop: ")

    page.click("[data-site=blog]")
    assert page.text("#scope") == "blog" and "0 in all" in page.text("#requests")
    page.fill("#sites select", "b")
    assert page.texts(SITE_NAMES) == ["shop"]

    cluster.kill(cluster.c)
    page.wait_for("#warnings", "No answer from c.")
    page.wait_for("#nodes [data-key=c] .state", "down")


def test_rates_go_by_each_nodes_clock_and_survive_a_restart(larder, page):
    def overview(*reports):
        return {"sites": [{"name": "shop"}], "reports": [
            {"node": node, "started": started, "uptime": uptime,
             "sites": {"shop": {"requests": requests}}}
            for node, started, uptime, requests in reports]}

    page.visit(larder)
    assert page.run("""return import("./dashboard/figures.js").then(({Figures}) => {
        const figures = new Figures();
        arguments[0].forEach((overview, time) => figures.take(overview, time));
        return figures.history("shop").map(sample => sample.rates?.requests ?? null);
    })""", [
        overview(("a", "then", 10, 1000), ("b", "then", 50, 500)),
        overview(("a", "then", 12, 1100), ("b", "then", 54, 540)),
        overview(("a", "then", 14, 1120)),
        overview(("a", "then", 16, 1120), ("b", "then", 60, 9000)),
        overview(("a", "later", 1, 5), ("b", "then", 61, 9007)),
    ]) == [None, 60, 10, 0, 7]


def test_explain_and_purge(origin, larder, client, page):
    origin.on("/a", reply(FRESH, "Surrogate-Key: news"))
    client.get("/a?b=1&c")
    page.sign_in(larder)
    page.open("explain")
    assert not page.submit() and page.faults() == {"url": "Fill this in."}
    assert not page.submit(url="http://other.example/")
    assert page.faults() == {"url": "Is not on one of the site's hosts."}
    assert page.has_focus("[name=url]")
    assert re.match("Stored.*In RAM.*Tags news", page.submit(url="/a?b=1&c"))
    assert not page.faults()
    page.press(Keys.ESCAPE)

    page.open("purge")
    assert not page.submit(site="shpo", kind="tag", tag="news")
    assert page.faults() == {"site": 'There is no site "shpo"; did you mean "shop"?'}
    assert page.submit(site="shop") == "Purged in shop: all tagged news"
    assert client.get("/a?b=1&c").cache == STORED
    assert page.submit(kind="all") == "Purged in shop: everything"
    page.press(Keys.ESCAPE)

    page.open("explain")
    assert page.submit(url="/a?b=1&c").startswith("Not stored.")


@site(ram_max="100M")
def test_resize_sends_only_what_changed(larder, admin, page):
    def overrides():
        return admin.get("/v1/overrides")["sites"]["shop"]["settings"]

    page.sign_in(larder)
    page.open("resize")
    assert page.find("[name=ram_max]").get_property("value") == "100M"
    assert not page.submit(ram_min="much") and list(page.faults()) == ["ram_min"]
    assert page.submit(ram_min="1M") == "Resized shop." and overrides() == {"ram_min": "1M"}
    assert not page.submit(partition="static", ram="1T") and list(page.faults()) == ["ram"]
    assert page.submit(ram="8M") == "Resized shop."
    assert admin.stats()["ram_limit"] == 8 << 20
    page.wait_for("[data-key=shop]", "of 8 MiB")


def test_a_move_shows_its_progress_and_can_be_cancelled(origin, make_cluster, page):
    cluster = make_cluster("ab").set(SITE, nodes="a").start()
    origin.on("/a", reply(FRESH))
    origin.on("/b", reply(FRESH))
    for target in "/a", "/b":
        cluster.a.client.get(target)
    job = cluster.a.admin.put("/v1/sites/shop/nodes", {"nodes": ["b"], "rate": 0.001})
    page.sign_in(cluster.b)
    page.wait_for("#jobs", "Move shop running")
    page.wait_for("#jobs", "of 2")
    assert page.find("#jobs progress").get_property("max") == 2

    page.open("move")
    page.click("#move [value=a]")
    assert not page.submit() and page.faults() == {"nodes": "Choose at least one node."}
    page.click("#move [value=b]")
    assert not page.submit(bandwidth="fast") and list(page.faults()) == ["bandwidth"]
    assert not page.submit(bandwidth="") and "is moving" in page.text("#move form > .error")
    page.press(Keys.ESCAPE)

    page.click("#jobs button")
    page.wait_for("#jobs", "Move shop cancelled")
    eventually(lambda: page.has_focus("#jobs-title"), "the answer to the cancellation")
    assert cluster.a.admin.job(job)["state"] == "cancelled"

    page.open("move")
    page.click("#move [value=a]")
    page.click("#move [value=b]")
    assert page.submit().startswith("Moving shop to b.")
    page.wait_for("#jobs", "Move shop done")
    page.wait_for("[data-key=shop] .chip:not(.vacant)", "b")


def test_advice_fills_in_the_move_that_it_proposes(origin, make_cluster, page):
    origin.on(None, reply(FRESH))
    cluster = make_cluster("ab").set(SITE, nodes="a").start()
    page.sign_in(cluster.a)
    page.wait_for("#advice", "too few requests")
    for number in range(220):
        cluster.nodes[number % 2].client.get(f"/{number % 11}")
    page.driver.refresh()
    page.wait_for("#advice", "shop: a → a, b")
    page.wait_for(SITE_NAMES, "shop")
    page.click("#sites [data-site=shop]")
    assert len(page.texts("#advice .kinds li")) == 5 and "now" in page.text("#advice .kinds")

    page.click("#advice [data-to]")
    eventually(lambda: page.has_focus("#move [value=a]"), "the dialog to load")
    assert cluster.a.admin.get("/v1/jobs")["jobs"] == []
    assert page.submit().startswith("Moving shop to a, b.")
    page.wait_for("#sites .chip:not(.vacant)", "a b")


def test_hostile_names_and_urls_stay_text(origin, larder, admin, client, page):
    names = ["__proto__", "constructor", "hasOwnProperty", "0", "x" * 60]
    for number, name in enumerate(names):
        created = admin.put(f"/v1/sites/{name}", {"origin": origin.url, "hosts": f"h{number}"})
        assert created.status == 201
    origin.on("/a", reply(FRESH, f"Surrogate-Key: {MARKUP}", "Vary: Flavour"))
    client.get("/a", f"Flavour: {MARKUP}")
    client.get("/a", "Host: h0")
    origin.on("/gone", reply(status=500))
    admin.finish(admin.post("/v1/sites/shop/warm", {"urls": [f"/gone?{MARKUP}"]}))

    page.sign_in(larder)
    assert sorted(page.texts(SITE_NAMES)) == sorted([*names, "shop"])
    assert "alert(2)" in page.text("#jobs .error")
    page.click("[data-site=__proto__]")
    assert page.text("#scope") == "__proto__" and "1 in all" in page.text("#requests")
    page.click("[data-site=shop]")
    page.open("explain")
    assert page.submit(url="/a").count(MARKUP) == 2
    assert "alert(2)" in page.submit(url=f"/{MARKUP}")
    assert not page.submit(site=MARKUP) and list(page.faults()) == ["site"]
    page.press(Keys.ESCAPE)
    page.open("purge")
    assert page.submit(url=f"/{MARKUP}") == f"Purged in shop: /{MARKUP}"
    assert page.run("return [document.images.length, document.scripts.length]") == [2, 1]


def test_a_thousand_sites_are_filtered_sorted_and_paged(origin, make_larder, page):
    larder = make_larder(origin)
    for number in range(1, 1000):
        larder.set(f"site s{number}", origin=origin.url, hosts=f"s{number}.example")
    origin.on("/a", reply(FRESH))
    Client(larder.start()).get("/a", "Host: s777.example")
    assert len(Admin(larder).get("/v1/overview").text) < 100_000
    page.sign_in(larder)
    assert page.text("#sites nav span") == "1–20 of 1,000"
    page.click("[data-column=RAM]")
    assert page.texts(SITE_NAMES)[:3] == ["s777", "s1", "s2"]
    page.click("[data-column=Site]")
    page.click("[data-step='1']")
    assert page.texts(SITE_NAMES) == [f"s{number}" for number in range(21, 41)]
    page.click("[data-column=Site]")
    assert page.texts(SITE_NAMES)[:2] == ["shop", "s999"]
    page.fill("#sites input", "S99")
    assert len(page.texts(SITE_NAMES)) == 11 and not page.texts("#sites nav")
    page.fill("#sites input", MARKUP)
    assert page.text("#sites .empty") == "No site matches."


def test_no_sites_and_a_lost_connection(make_cluster, page):
    cluster = make_cluster("a").start()
    page.sign_in(cluster.a)
    page.click("[data-site=shop]")
    with cluster.a.paused():
        page.wait_for("#connection", "Waiting")
    cluster.stop(cluster.a)
    page.wait_for("#connection", "Reconnecting")
    assert "These figures are from" in page.text("#warnings") and page.texts(SITE_NAMES) == ["shop"]
    page.open("purge")
    assert not page.submit(url="/a") and page.text("#purge .error") == "The node did not answer."
    page.press(Keys.ESCAPE)

    cluster.start().a.admin.delete("/v1/sites/shop")
    page.wait_for("#sites .empty", "There are no sites yet.")
    assert page.texts("#connection, #scope") == ["Live", "All sites"] and not page.text("#warnings")
    assert not page.find("[data-opens=purge]").is_enabled()
    assert not re.search("NaN|undefined|null|false", page.text("body"))


def test_the_keyboard_is_enough_and_updates_leave_the_focus(origin, larder, admin, client, page):
    def tab_to(selector, *keys):
        for _ in range(20):
            page.press(*keys, Keys.TAB)
            if page.has_focus(selector):
                return
        pytest.fail(f"Tab does not reach {selector}")

    admin.put("/v1/sites/blog", {"origin": origin.url, "hosts": "blog.example"})
    origin.on("/a", reply(FRESH))
    page.sign_in(larder)
    tab_to("[data-column=RAM]")
    page.press(Keys.ENTER)
    tab_to("[data-site=shop]")
    assert page.texts(SITE_NAMES) == ["blog", "shop"]
    client.get("/a")
    page.wait_for(SITE_NAMES, "shop blog")
    page.press(Keys.SPACE)
    tab_to("[data-opens=explain]", Keys.SHIFT)
    page.press(Keys.ENTER)
    page.press("/a", Keys.ENTER)
    page.wait_for("#explain .outcome", "Stored")
    page.press(Keys.ESCAPE)
    assert page.has_focus("[data-opens=explain]")


def test_it_fits_a_phone_and_follows_the_colour_scheme(origin, larder, admin, page):
    admin.put(f"/v1/sites/{'w' * 60}", {"origin": origin.url, "hosts": "long.example"})
    page.sign_in(larder)
    page.click("[data-site^=w]")
    for scheme, is_dark in ("light", False), ("dark", True):
        page.emulate(340, 700, scheme)
        red = re.search(r"\d+", page.find("body").value_of_css_property("background-color"))[0]
        assert (int(red) < 128) == is_dark
        assert page.run("const {scrollWidth, clientWidth} = document.documentElement;"
                        "return scrollWidth - clientWidth") == 0
