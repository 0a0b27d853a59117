"""Warming a site, and the jobs that do it."""

import gzip
import json
import time
from urllib.parse import unquote

import pytest

from harness import (FRESH, HIT, HOST, MB, SITE, Certificate, eventually, hold, noise, raw, reply,
                     server, site)
from harness.admin import WITH_ADMIN, Admin

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

WARM = "/v1/sites/shop/warm"
FAST = {"rate": 10000}


def sitemap(*paths, root="urlset", item="url"):
    urls = (path if "://" in path else f"https://{HOST}{path}" for path in paths)
    items = "".join(f"<{item}><loc>\n {url} </loc></{item}>" for url in urls)
    return (f'<?xml version="1.0"?><{root} xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">'
            f"{items}</{root}>").encode()


def index(*paths):
    return sitemap(*paths, root="sitemapindex", item="sitemap")


def warm(admin, **order):
    answer = admin.post(WARM, FAST | order)
    assert answer.status == 202 and answer.fields["Location"] == f"/v1/jobs/{answer['id']}"
    return admin.finish(answer)


def outcome(job):
    return job["state"], job["done"], job["total"], job["failed"]


def targets(origin):
    return sorted(request.target for request in origin.requests)


def test_warmed_urls_are_hits(origin, admin, client):
    origin.on(None, reply(FRESH))
    origin.on("/large", reply(FRESH, body=noise(3 * MB), chunked=True))
    urls = ["/a?b", "/large", f"http://{HOST}", f"https://{HOST}:443/é x#part"]
    assert outcome(warm(admin, urls=urls)) == ("done", 4, 4, 0)
    assert targets(origin) == ["/", "/%C3%A9%20x", "/a?b", "/large"]
    assert {client.get(target).cache for target in targets(origin)} == {HIT}
    assert outcome(warm(admin, urls=urls)) == ("done", 4, 4, 0) and origin.count == 4


def test_a_site_served_over_tls_is_warmed_for_https(origin, admin, larder, tmp_path):
    certificate = Certificate(tmp_path, f"DNS:{HOST}")
    larder.stop()
    larder.set("server", listen_tls="127.0.0.1:0")
    larder.set(SITE, tls_cert=certificate.path, tls_key=certificate.key).start()
    origin.on(None, reply(FRESH))
    warm(admin, urls=["/a", f"http://{HOST}/b"])
    assert [admin.get(f"/v1/sites/shop/explain?url={path}")["key"] for path in ("/a", "/b")] == [
        f"https://{HOST}/a", f"http://{HOST}/b"]


def test_it_asks_as_a_browser_would_unless_told_otherwise(origin, admin):
    warm(admin, urls=["/a"])
    assert "gzip" in origin.last["Accept-Encoding"] and "larder" in origin.last["User-Agent"]
    warm(admin, urls=["/a"], headers={"accept-encoding": "", "Accept-Language": "de"})
    assert (origin.last["Accept-Encoding"], origin.last["Accept-Language"]) == (None, "de")


def test_failures_are_counted_and_the_first_is_named(origin, admin):
    origin.on("/a", reply(FRESH))
    origin.on("/private", reply("Cache-Control: private"))
    origin.on("/missing", reply(status=404))
    origin.on("/cut", raw(f"HTTP/1.1 200 OK\r\n{FRESH}\r\nContent-Length: 9\r\n\r\nab".encode(),
                          close=True))
    job = warm(admin, urls=["/private", "/missing", "/cut", "/a"], concurrency=1)
    assert outcome(job) == ("done", 4, 4, 3)
    assert job["error"] == f"http://{HOST}/private: not stored (private)"
    origin.stop()
    assert outcome(warm(admin, urls=["/b", "/c"])) == ("failed", 2, 2, 2)


def test_a_bad_order_starts_nothing(origin, admin):
    admin.put("/v1/sites/blog", {"origin": origin.url})
    for order, field in [
        ({}, "urls"), ({"urls": [], "sitemap": "/s"}, "urls"), ({"urls": "/a"}, "urls"),
        ({"urls": ["/a", 1]}, "urls"), ({"urls": ["/a", "b"]}, "urls"),
        ({"urls": ["/a\r\nX: y"]}, "urls"), ({"urls": ["http://blog/a"]}, "urls"),
        ({"urls": [f"{origin.url}/a"]}, "urls"), ({"urls": [f"http://{HOST}@blog/"]}, "urls"),
        ({"urls": ["/a"], "host": "blog"}, "urls"), ({"sitemap": "http://blog/s"}, "sitemap"),
        ({"urls": [], "rate": 0}, "rate"), ({"urls": [], "concurrency": 65}, "concurrency"),
        ({"urls": ["/" + "é" * 20000]}, "urls"), ({"sitemap": "/s", "host": "a" * 300}, "host"),
        ({"urls": [], "headers": {"X": "a" * 90000}}, "headers"),
        ({"urls": [], "headers": {"Accept-Encoding": "a" * 90000}}, "headers"),
        ({"urls": [], "headers": {"Host": "blog"}}, "headers"),
        ({"urls": [], "headers": {"X": "a\r\nHost: blog"}}, "headers"), ({"url": "/a"}, "url"),
    ]:
        assert admin.post(WARM, order).fault == (422, field), order
    assert admin.get("/v1/jobs")["jobs"] == [] and origin.count == 0


@site(hosts="*")
def test_a_site_with_only_wildcards_needs_a_host(origin, admin, client):
    origin.on("/a", reply(FRESH))
    assert "needs a host" in admin.post(WARM, {"urls": ["/a"]})["detail"]
    warm(admin, urls=["/a"], host="any.example:8080")
    assert client.get("/a", "Host: any.example:8080").cache == HIT


def test_the_rate_is_a_ceiling(origin, admin):
    began = time.monotonic()
    warm(admin, urls=[f"/{number}" for number in range(11)], rate=20)
    assert time.monotonic() - began >= 0.5 and origin.count == 11


def test_concurrency_is_bounded_and_clients_share_the_fetch(origin, larder, admin, client):
    origin.on(None, hold)
    job = admin.post(WARM, {"urls": list("/" + name for name in "abcde"), "concurrency": 2} | FAST)
    fetches = [origin.held(), origin.held()]
    call = client.join("/a")
    assert origin.count == 2 and outcome(admin.job(job)) == ("running", 0, 5, 0)
    origin.on(None, reply(FRESH))
    for fetch in fetches:
        fetch.respond(FRESH)
    assert call.finish().status == 200
    assert outcome(admin.finish(job)) == ("done", 5, 5, 0) and origin.count == 5


def test_a_sites_jobs_take_turns_and_can_be_cancelled(origin, admin):
    admin.put("/v1/sites/blog", {"origin": origin.url})
    origin.on(None, reply(FRESH))
    origin.on("/slow", hold)
    first = admin.post(WARM, {"urls": ["/slow", "/never"], "concurrency": 1})
    second, third = (admin.post(WARM, {"urls": [url]}) for url in ("/never", "/third"))
    origin.held()
    assert admin.finish(admin.post("/v1/sites/blog/warm", {"urls": ["/blog"]}))["state"] == "done"
    assert [admin.job(job)["state"] for job in (first, second)] == ["running", "queued"]
    for job in second, first:
        assert admin.delete(f"/v1/jobs/{job['id']}")["state"] == "cancelled"
    assert admin.finish(third)["state"] == "done"
    assert admin.delete(f"/v1/jobs/{third['id']}")["state"] == "done"
    assert targets(origin) == ["/blog", "/slow", "/third"]


def test_the_backlog_is_bounded_and_does_not_hold_up_an_exit(origin, larder, admin):
    origin.on("/slow", hold)
    assert [admin.post(WARM, {"urls": ["/slow"]}).status for _ in range(17)] == [202] * 16 + [429]
    origin.held()
    larder.stop()


LONG_HOST = ".".join(["a" * 58] * 4) + ".example"


def post_megabytes(admin, size, name="shop"):
    """Posts a small list that is this large once each path has its host."""
    order = {"urls": ["/"] * (size * MB // 283), "host": f"{name}.{LONG_HOST}", "rate": 0.001}
    return admin.post(f"/v1/sites/{name}/warm", json.dumps(order).encode())


@site(hosts="*.example")
def test_jobs_share_a_budget_of_which_no_site_gets_all(origin, admin):
    admin.put("/v1/sites/blog", {"origin": origin.url, "hosts": f"blog.{LONG_HOST}"})
    assert post_megabytes(admin, 34).fault == (422, "urls")
    first = post_megabytes(admin, 28)
    assert (first.status, post_megabytes(admin, 6).status) == (202, 429)
    assert [post_megabytes(admin, size, "blog").status for size in (20, 12)] == [429, 202]
    admin.delete(f"/v1/jobs/{first['id']}")
    assert post_megabytes(admin, 20).status == 202


def bulky_sitemap(megabytes):
    return gzip.compress(f"http://{HOST}/{'a' * 32768}\n".encode() * 32 * megabytes, 1)


def test_a_sitemap_is_held_to_the_budget(origin, admin):
    origin.on("/s", reply(body=bulky_sitemap(34)))
    job = warm(admin, sitemap="/s")
    assert job["state"] == "failed" and "too many URLs" in job["error"] and origin.count == 1


def test_an_index_may_list_more_than_the_budget_holds(origin, admin):
    origin.on(None, reply(FRESH))
    origin.on("/index", reply(body=index("/1", "/2")))
    for path in "/1", "/2":
        origin.on(path, reply(body=bulky_sitemap(18)))
    assert outcome(warm(admin, sitemap="/index")) == ("done", 1152, 1152, 0)


def test_the_history_is_bounded(admin):
    jobs = [admin.post(WARM, {"urls": []}) for _ in range(203)]
    eventually(lambda: admin.get(f"/v1/jobs/{jobs[2]['id']}").status == 404)
    assert [job["id"] for job in admin.get("/v1/jobs")["jobs"]] == [
        job["id"] for job in reversed(jobs[3:])]


def test_a_job_fails_when_its_site_is_removed(origin, admin):
    origin.on(None, hold)
    job = admin.post(WARM, {"urls": ["/a", "/b"], "concurrency": 1})
    fetch = origin.held()
    admin.delete("/v1/sites/shop")
    admin.put("/v1/sites/heir", {"origin": origin.url, "hosts": HOST})
    fetch.respond(FRESH)
    job = admin.finish(job)
    assert (job["state"], job["error"], origin.count) == ("failed", "the site has been removed", 1)


def test_a_new_site_of_the_same_name_inherits_no_jobs(origin, admin):
    origin.on(None, hold)
    order = {"urls": ["/a", "/b"], "concurrency": 1, "headers": {"Authorization": "old"}}
    jobs = [admin.post(WARM, order) for _ in range(2)]
    origin.held()
    admin.delete("/v1/sites/shop")
    admin.put("/v1/sites/shop", {"origin": origin.url, "hosts": HOST})
    assert [admin.job(job)["error"] for job in jobs] == ["the site has been removed"] * 2
    origin.on(None, reply(FRESH))
    assert warm(admin, urls=["/new"])["state"] == "done" and targets(origin) == ["/a", "/new"]


def test_a_sites_token_cannot_push_faster_than_move_bandwidth(make_cluster, origin):
    token = "the-token-of-the-site"
    cluster = make_cluster("ab").set("cluster", move_bandwidth="1M")
    a, _ = cluster.set(SITE, nodes="a", token=token).start()
    origin.on(None, reply(FRESH))
    warm(a.admin, urls=["/1", "/2", "/3"])

    def moves():
        return json.loads((a.folder / "state/overrides.json").read_text()).get("moves")

    tenant = Admin(a, token)
    for caller, asked, given in [(tenant, 0, MB), (tenant, "1G", MB), (tenant, 2 * MB, MB),
                                 (tenant, "512K", MB // 2), (a.admin, 0, 0)]:
        job = caller.post(WARM, {"to": "b", "rate": 0.001, "bandwidth": asked})
        assert eventually(moves)["shop"]["bandwidth"] == given, asked
        caller.delete(f"/v1/jobs/{job['id']}")
        eventually(lambda: not moves(), "the push to end")
    assert tenant.post(WARM, {"to": "b", "bandwidth": "fast"}).fault == (422, "bandwidth")


def test_an_index_of_sitemaps_in_every_form(origin, make_origin, admin, client):
    elsewhere = make_origin()
    origin.on(None, reply(FRESH))
    maps = {
        "/maps/index.xml": index("/one.xml", "/two.xml.gz", "/three.txt", "/maps/index.xml",
                                 "/gone.xml", f"{elsewhere.url}/map.xml"),
        "/one.xml": sitemap("/a?b=1&amp;c=2", f"{elsewhere.url}/page").replace(
            b"</url>", f'<i:image xmlns:i="i"><i:loc>http://{HOST}/image</i:loc></i:image></url>'
            .encode()),
        "/two.xml.gz": gzip.compress(b"\n" + sitemap("<![CDATA[https://shop.example/b]]>")),
        "/three.txt": f"\ufeffhttp://{HOST}/c\r\n\r\nhttp://{HOST}/d\r\n".encode(),
    }
    for path, body in maps.items():
        origin.on(path, reply(body=body))
    origin.on("/sitemap.xml", reply("Location: maps/index.xml", status=301))
    origin.on("/gone.xml", reply(status=404))
    job = warm(admin, sitemap="/sitemap.xml")
    assert (outcome(job), job["skipped"]) == (("failed", 5, 5, 1), 2)
    assert job["error"] == f"http://{HOST}/gone.xml: status 404"
    pages = ["/a?b=1&c=2", "/b", "/c", "/d"]
    assert targets(origin) == sorted([*maps, "/sitemap.xml", "/gone.xml", *pages])
    assert {client.get(page).cache for page in pages} == {HIT} and elsewhere.count == 0


@pytest.mark.parametrize("encode", [bytes, gzip.compress])
@pytest.mark.parametrize("as_lines", [False, True])
@pytest.mark.parametrize("fields", [[], [FRESH]])
def test_a_long_sitemap_is_read_whole(origin, admin, encode, as_lines, fields):
    paths = [f"/{number}/{noise(3000 + number).hex()}" for number in range(60)]
    urls = [f"http://{HOST}{path}" for path in ["/" + "too-long" * 9000, *paths]]
    text = "\r\n".join(urls).encode() if as_lines else sitemap(*urls)
    origin.on(None, reply(FRESH))
    origin.on("/s", reply(*fields, body=encode(b"\n" * 16380 + text)))
    job = warm(admin, sitemap="/s")
    assert (outcome(job), job["skipped"]) == (("done", 60, 60, 0), 1)
    assert targets(origin) == sorted(["/s", *paths])


def test_a_sitemap_is_read_as_it_comes_and_can_be_cancelled_meanwhile(origin, admin):
    start = sitemap("/a").removesuffix(b"</urlset>") + b"<a/>" * 50000
    origin.on("/s", raw(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (MB, start)))
    job = admin.post(WARM, {"sitemap": "/s"})
    eventually(lambda: admin.job(job)["total"] == 1, "the first URL to be found")
    assert admin.delete(f"/v1/jobs/{job['id']}")["state"] == "cancelled"


@pytest.mark.parametrize("answer, cause", [
    (reply(status=500), "status 500"),
    (reply(body=b""), "not a sitemap: line 1: no element found"),
    (reply(body=b"<rss></rss>"), "does not begin with <urlset>"),
    (reply(body=b"\n<!doctype html><title>Not found</title>"), "is an HTML page"),
    (reply(body=b"Sitemap: /map.xml"), "neither a tag nor a URL"),
    (reply(body=sitemap()), "the sitemap has no URLs"),
    (reply(body=index()), "the sitemap has no URLs"),
    (reply(body=gzip.compress(b"/a\n") + gzip.compress(b"/b\n")[:-9]), "damaged or cut short"),
    (reply(body="/a\n".encode("utf-16")[:-1]), "a character is damaged or cut short"),
    (lambda request: request.respond(body=gzip.compress(b" " * MB, 1) * 51), "over 50M"),
    (reply(body=b'<!DOCTYPE a [<!ENTITY b "c">]><urlset/>'), "does not begin with <urlset>"),
    (reply(body=b"<urlset>\n<url></urlset>"), "line 2: mismatched tag"),
    (reply(body=gzip.compress(sitemap("/a"))[:-9]), "damaged or cut short"),
    (lambda request: request.respond(body=gzip.compress(b" " * 51 * MB, 1)), "over 50M"),
    (reply(body=b"<urlset>" + b"<a>" * 40 + b"</a>" * 40 + b"</urlset>"), "nested too deeply"),
    (lambda request: request.respond(body=b'<urlset xmlns="%s"/>' % (b"a" * MB)), "too long a tag"),
    (lambda request: request.respond(body=b"<urlset>%s</urlset>" % b"".join(
        b'<a%d b%d=""/>' % (number, number) for number in range(20000))), "different names"),
    (reply(body=sitemap("http://other.example/a")), "none of the sitemap's 1 URLs"),
    (reply("Location: /sitemap.xml", status=302), "has been asked for already"),
    (reply("Location: //other.example/", status=302), "is not on one of the site's hosts"),
])
def test_a_sitemap_that_cannot_be_used_fails_the_job(origin, admin, answer, cause):
    origin.on("/sitemap.xml", answer)
    job = warm(admin, sitemap="/sitemap.xml")
    assert job["state"] == "failed" and cause in job["error"] and origin.count == 1


PATHS = [f"/{number}/{'%F0%9F%A5%AB' * 30}" for number in range(150)]


def in_members(data):
    return b"".join(gzip.compress(part) for part in (data[:7], b"", data[7:999], data[999:]))


@pytest.mark.parametrize("save", [
    pytest.param(lambda text: in_members(text.encode()) + bytes(512), id="gzip-members"),
    pytest.param(lambda text: text.encode("utf-16"), id="utf-16"),
    pytest.param(lambda text: text.encode("utf-16-be"), id="utf-16-unmarked"),
    pytest.param(lambda text: in_members(text.encode("utf-32")), id="utf-32-gzip"),
])
def test_a_sitemap_reads_the_same_however_it_was_saved(origin, admin, save):
    urls = [f"http://{HOST}{unquote(path)}" for path in PATHS]  # characters straddle slices
    xml = sitemap(*urls).decode().replace('"1.0"', '"1.0" encoding="UTF-8"')
    origin.on(None, reply(FRESH))
    for text in "\r\n" + xml, "\r\n".join(["# pages", *urls]):
        origin.on("/s", reply(body=save(text)))
        job = warm(admin, sitemap="/s")
        assert (outcome(job), job["error"]) == (("done", 150, 150, 0), None)
    assert targets(origin) == sorted(["/s", "/s", *PATHS])


def test_a_sitemap_may_declare_a_code_page(origin, admin):
    text = sitemap("/5€").decode().replace('"1.0"', '"1.0" encoding="windows-1252"')
    origin.on("/s", reply(body=text.encode("cp1252")))
    warm(admin, sitemap="/s")
    assert targets(origin) == ["/5%E2%82%AC", "/s"]


def test_a_gzip_sitemap_with_other_bytes_after_it_is_warmed_and_fails_the_job(origin, admin):
    origin.on("/s", reply(body=gzip.compress(sitemap("/a")) + b"<!-- cached -->"))
    job = warm(admin, sitemap="/s")
    assert job["state"] == "failed" and "other bytes follow" in job["error"]
    assert targets(origin) == ["/a", "/s"]


def test_a_sitemap_that_breaks_off_fails_the_job_once_the_rest_is_warmed(origin, admin):
    origin.on(None, reply(FRESH))
    origin.on("/index", reply(body=index("/first", "/broken", "/last")))
    origin.on("/first", reply(body=sitemap("/private")))
    origin.on("/private", reply("Cache-Control: private"))
    origin.on("/broken", reply(body=sitemap("/a", "/b?c=1&d=2", "/e")))
    origin.on("/last", reply(body=sitemap("/z")))
    job = warm(admin, sitemap="/index")
    assert job["state"] == "failed" and {"/a", "/z"} <= set(targets(origin))
    assert "/broken: not a sitemap: line 3" in job["error"] and "&amp;" in job["error"]


@pytest.mark.parametrize("body, cause", [
    (sitemap("/a", "http://other.example/b"), "http://other.example/b is not on one of the site's"),
    (sitemap("/a").replace(b"<url>", b"<url><Loc>/b</Loc></url><url>"), "has no <loc>"),
    (b"/a\n/caf\xe9\n", "is not UTF-8"),
    (b"/a\nb.html\n", "b.html is neither a path"),
])
def test_the_job_says_why_an_entry_was_skipped(origin, admin, body, cause):
    origin.on("/a", reply(FRESH))
    origin.on("/s", reply(body=body))
    job = warm(admin, sitemap="/s")
    assert (outcome(job), job["skipped"]) == (("done", 1, 1, 0), 1) and cause in job["error"]


def test_an_empty_list_fails_the_job(admin):
    job = warm(admin, urls=[])
    assert (job["state"], job["error"]) == ("failed", "the list has no URLs")


@site(https_redirect="on")
@server(trusted_proxies="127.0.0.1")
def test_a_site_that_redirects_to_https_is_warmed_for_https(origin, admin, client):
    origin.on(None, reply(FRESH))
    assert outcome(warm(admin, urls=["/a", f"http://{HOST}:8080/b"])) == ("done", 2, 2, 0)
    assert {client.get(path, "X-Forwarded-Proto: https").cache for path in ("/a", "/b")} == {HIT}
