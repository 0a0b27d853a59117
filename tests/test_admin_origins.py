"""Origins' health and header rules, through the admin API."""

import subprocess

import pytest

from harness import SITE, Client, site
from harness.admin import TOKEN, WITH_ADMIN, Admin

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

SHOP = "/v1/sites/shop"


def test_health_of_each_endpoint_is_shown(build, origin, make_larder, tmp_path):
    dead = f"unix:{tmp_path}/a\\b"
    larder = make_larder(origin).set(SITE, origin=f"{dead}, {origin.url}", parent=dead).start()
    admin = Admin(larder)
    assert Client(larder).get("/a").status == 200

    shop = admin.get(SHOP)
    assert [(each["url"], each["state"], each["requests"], each["last_failure"])
            for each in shop["origins"] + shop["parents"]] == [
        (dead, "down", 1, "origin-unreachable"), (origin.url, "up", 1, None),
        (dead, "down", 1, "origin-unreachable")]
    stats = admin.stats()
    assert [stats[name] for name in ("parent_requests", "parent_failures", "origin_requests",
                                     "origin_failures", "retries")] == [1, 1, 2, 1, 2]

    metrics = admin.get("/metrics").text.splitlines()
    label = f"unix:{tmp_path}/a\\\\x5Cb"
    assert (f'larder_endpoint_up{{site="shop",role="parent",url="{label}",address="{label}"}} 0'
            in metrics)
    assert (f'larder_endpoint_up{{site="shop",role="origin",url="{origin.url}",'
            f'address="{origin.authority}"}} 1' in metrics)

    table = subprocess.check_output([build / "larderctl", "--admin", admin.address, "--token",
                                     TOKEN, "site", "shop"], text=True)
    assert [origin.url, origin.authority, "up"] in [line.split()[:3] for line in table.splitlines()]


def test_origins_can_be_given_as_an_array(origin, make_origin, admin, client):
    second = make_origin()
    assert admin.patch(SHOP, {"origin": [origin.url, second.url]}).status == 200
    for _ in range(2):
        client.get("/a")
    assert (origin.count, second.count) == (1, 1)


@site(**{"response_header.X-A": "file"})
def test_each_header_rule_is_overridden_by_itself(admin, client):
    policy = "default-src 'self' ; img-src \"a\", b"
    shop = admin.patch(SHOP, {"response_header.x-a": "api", "response_header.X-B": policy})
    assert shop["settings"]["response_header.X-B"] == policy
    assert shop["sources"]["response_header.X-A"] == "override"
    response = client.get("/a")
    assert (response["X-A"], response["X-B"]) == ("api", policy)

    admin.patch(SHOP, {"response_header.X-A": None})
    response = client.get("/a")
    assert (response["X-A"], response["X-B"]) == ("file", policy)
    for key, value in ("response_header.X-C", "a\r\nb: c"), ("response_header.Upgrade", "a"):
        assert admin.patch(SHOP, {key: value}).fault == (422, key)


def test_values_of_request_fields_are_masked(origin, admin, client):
    rule = {"request_header.X-Key": "hunter2"}
    shop = admin.patch(SHOP, {**rule, "paths": {"/a": rule}})
    client.get("/a")
    assert origin.last["X-Key"] == "hunter2"
    for answer in shop, admin.get("/v1/config"), admin.get("/v1/overrides"):
        assert "request_header.X-Key" in answer.text and "hunter2" not in answer.text
    mask = shop["settings"]["request_header.X-Key"]
    assert admin.patch(SHOP, {"request_header.X-Key": mask}).status == 422
