"""A change to a site does no more than was asked, and says what it did."""

import pytest

from harness.admin import WITH_ADMIN
from harness.larderctl import Control

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

SHOP = "/v1/sites/shop"


@pytest.mark.parametrize("method, target, body", [
    ("PUT", SHOP, None), ("PUT", f"{SHOP}?ttl=1h", b""), ("PUT", SHOP, b" \n"),
    ("PUT", "/v1/sites/blog", None), ("PATCH", SHOP, None),
    ("DELETE", f"{SHOP}?url=/a", None), ("DELETE", SHOP, {"url": "/a"}),
    ("DELETE", "/v1/overrides/shop?key=ttl", None), ("DELETE", "/v1/overrides/shop", ["ttl"]),
    ("POST", "/v1/reload?set_aside=shop", None), ("POST", "/v1/nodes/a/drain?to=b", None),
    ("PUT", f"{SHOP}?ttl=1h", {}), ("POST", f"{SHOP}/purge?soft=true", {"all": True}),
    ("DELETE", SHOP, b"url=/a"), ("DELETE", "/v1/overrides/shop", {"default_ttl": None})])
def test_a_call_whose_arguments_went_astray_is_refused(admin, method, target, body):
    admin.patch(SHOP, {"default_ttl": "1h"})
    before = admin.get("/v1/overrides").json
    assert admin.call(method, target, body).status == 400
    assert admin.get("/v1/overrides").json == before


@pytest.mark.parametrize("method, target, body", [
    ("POST", "/v1/reload?_=17", None), ("POST", f"{SHOP}/purge?url=/a", {"url": "/a"}),
    ("DELETE", f"{SHOP}?reason=closed", None), ("DELETE", SHOP, b'{"name": "shop"}'),
    ("DELETE", SHOP, b"{ }\r\n"), ("DELETE", SHOP, b"null"),
    ("DELETE", "/v1/overrides/shop?trace=1", None)])
def test_what_is_no_argument_is_ignored(admin, method, target, body):
    admin.patch(SHOP, {"default_ttl": "1h"})
    assert admin.call(method, target, body).status == 200


def test_an_empty_object_still_replaces_the_overrides(admin):
    admin.patch(SHOP, {"default_ttl": "1h"})
    assert admin.put(SHOP, {})["outcome"] == "replaced"
    assert admin.get("/v1/overrides")["sites"] == {}
    assert admin.call("DELETE", SHOP, b"{}")["outcome"] == "deleted"


def test_forget_says_what_it_did(origin, larder, admin):
    ctl = Control(larder)
    assert ctl("put", "blog", f"origin={origin.url}")[-1] == "Created blog."
    assert ctl("forget", "blog") == [
        "Deleted blog, which the admin API had made and the file does not define."]
    assert admin.get("/v1/sites/blog").status == 404
    larder.wait_for_message("admin: deleted site blog")

    ctl("set", "shop", "default_ttl=1h")
    assert ctl("forget", "shop") == ["Dropped the overrides of shop."]
    ctl("delete", "shop")
    assert ctl("forget", "shop") == [
        "Undid the deletion of shop, which is served as the file says."]

    ctl("put", "blog", f"origin={origin.url}")
    larder.set("site blog", origin=origin.url).reload()
    assert ctl("forget", "blog") == ["Dropped the overrides of blog."]
    assert admin.get("/v1/sites/blog").status == 200


def test_put_set_and_unset_say_when_they_replaced_all_or_changed_nothing(larder):
    ctl = Control(larder)
    assert "Nothing was changed: shop has no such override" in ctl("unset", "shop", "hosts")[-1]
    assert "Nothing was changed" not in ctl("set", "shop", "default_ttl=1h")[-1]
    assert "had these overrides already" in ctl("set", "shop", "default_ttl=1h")[-1]
    assert ctl("put", "shop")[-1] == "Replaced all the overrides of shop."


def test_forget_names_the_nodes_that_it_did_not_reach(make_cluster):
    cluster = make_cluster("ab").start()
    cluster.a.admin.patch(SHOP, {"default_ttl": "1h"})
    cluster.stop(cluster.b)
    assert Control(cluster.a)("forget", "shop") == ["Dropped the overrides of shop.", "Unreached b"]
