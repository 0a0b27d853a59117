"""What the admin API shows of the disk tier, and changes in it."""

import pytest

from harness import FRESH, KB, eventually, noise, reply
from harness.admin import WITH_ADMIN
from harness.disk import DISK_HIT, disk, kept, no_ram, restart

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only, disk(), no_ram]


def stats(admin):
    return admin.get("/v1/sites/shop")["stats"]


def test_statistics_and_explain_follow_the_disk(origin, larder, admin, client):
    origin.on("/a", reply(FRESH, "Surrogate-Key: news", body=noise(100 * KB)))
    client.get("/a")
    restart(larder)
    client.get("/a")
    assert (stats(admin)["disk_hits"], stats(admin)["ram_hits"]) == (1, 0)
    assert 100 * KB < stats(admin)["disk_bytes"] < 110 * KB
    answer = admin.get("/v1/sites/shop/explain?url=/a")
    assert (answer["tier"], answer["tags"], answer["lifetime"]) == ("disk", ["news"], 3600)
    assert [variant["size"] for variant in answer["variants"]] == [100 * KB]

    admin.post("/v1/sites/shop/purge", {"tag": "news"})
    eventually(lambda: stats(admin)["disk_bytes"] == 0, "the sweep")


def test_site_made_through_the_api_keeps_its_objects_until_it_is_deleted(
        origin, larder, admin, client):
    settings = {"hosts": ["blog.example"], "origin": [origin.url], "ram_max": "1"}
    origin.on("/a", reply(FRESH))
    assert admin.call("PUT", "/v1/sites/blog", settings).status < 300
    client.get("/a", "Host: blog.example")
    restart(larder)
    assert client.get("/a", "Host: blog.example").cache == DISK_HIT
    admin.call("DELETE", "/v1/sites/blog")
    admin.call("PUT", "/v1/sites/blog", settings)
    assert kept(client, ["/a"], "Host: blog.example") == []


def test_a_deleted_site_whose_purge_cannot_be_saved_is_logged(origin, larder, admin):
    settings = {"hosts": ["blog.example"], "origin": [origin.url]}
    assert admin.call("PUT", "/v1/sites/blog", settings).status < 300
    file = larder.folder / "state/purges"
    file.unlink()
    file.mkdir()
    assert admin.call("DELETE", "/v1/sites/blog").status < 300
    larder.wait_for_message("cannot save the purge of a removed site: Is a directory")
    file.rmdir()
