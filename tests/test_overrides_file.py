"""overrides.json when somebody else replaces or removes it while the server runs."""

import json

import pytest

from harness import SITE, eventually
from harness.admin import WITH_ADMIN
from harness.etcd import TABLE_KEY
from harness.larderctl import REFUSED, Control

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

SHOP = "/v1/sites/shop"


def stored(larder):
    return larder.folder / "state/overrides.json"


def lifetime(admin):
    return admin.get(SHOP)["settings"]["default_ttl"]


def restore_backup(larder, admin):
    """The file then says 1h, and the server 2h."""
    admin.patch(SHOP, {"default_ttl": "1h"})
    backup = stored(larder).read_text()
    admin.patch(SHOP, {"default_ttl": "2h"})
    stored(larder).write_text(backup)
    return backup


def test_a_reload_applies_a_backup(larder, admin):
    ctl = Control(larder)
    backup = restore_backup(larder, admin)
    assert "applied overrides.json" in ctl("reload")[0]
    assert lifetime(admin) == "1h" and stored(larder).read_text() == backup
    assert ctl("reload") == [f"Reloaded {larder.file}."]
    assert admin.patch(SHOP, {"max_ttl": "1d"})["settings"]["default_ttl"] == "1h"


def test_no_change_overwrites_a_backup_that_has_not_been_read(origin, larder, admin):
    backup = restore_backup(larder, admin)
    for answer in (admin.patch(SHOP, {"max_ttl": "1d"}), admin.delete(SHOP),
                   admin.put("/v1/sites/blog", {"origin": origin.url}),
                   admin.delete("/v1/overrides/shop")):
        assert answer.status == 409 and "larderctl reload" in answer["detail"]
    assert lifetime(admin) == "2h" and stored(larder).read_text() == backup
    stored(larder).unlink()
    assert admin.patch(SHOP, {"max_ttl": "1d"})["settings"]["default_ttl"] == "2h"


@pytest.mark.parametrize("text, cause", [
    ('{"version": 1, "sites": {', "damaged"), ('{"version": 2}', "newer Larder"),
    ('{"version": 1, "sites": {"shop": {"kind": "changed", "settings": {"ttl": "x"}}}}',
     "not a duration")])
def test_a_backup_that_cannot_be_used_is_refused_and_kept(larder, admin, text, cause):
    admin.patch(SHOP, {"default_ttl": "2h"})
    stored(larder).write_text(text)
    assert cause in Control(larder).error(REFUSED, "reload")
    assert admin.patch(SHOP, {"max_ttl": "1d"}).status == 409
    assert lifetime(admin) == "2h" and stored(larder).read_text() == text


def test_a_backup_is_kept_when_the_reload_fails_late(larder, admin):
    (logs := larder.folder / "logs").mkdir()
    larder.set("server", access_log="logs/access").reload()
    backup = restore_backup(larder, admin)
    logs.rename(larder.folder / "moved")
    assert admin.post("/v1/reload", {"set_aside": ["shop"]}).status == 500
    assert json.loads(stored(larder).read_text()) == json.loads(backup)


def test_another_layout_of_the_same_overrides_is_no_conflict(larder, admin):
    admin.patch(SHOP, {"default_ttl": "2h"})
    stored(larder).write_text(json.dumps(json.loads(stored(larder).read_text())))
    assert admin.patch(SHOP, {"max_ttl": "1d"}).status == 200


def test_a_backup_may_be_the_output_of_larderctl_as_powershell_saves_it(larder, admin):
    admin.patch(SHOP, {"default_ttl": "1h"})
    backup = Control(larder).run("--json", "overrides").stdout
    admin.patch(SHOP, {"default_ttl": "2h"})
    stored(larder).write_text(backup, "utf-16")
    assert admin.post("/v1/reload")["overrides_replaced"] and lifetime(admin) == "1h"


def test_a_reload_saves_the_overrides_again_if_their_file_is_gone(larder, admin):
    admin.patch(SHOP, {"default_ttl": "2h"})
    stored(larder).unlink()
    larder.reload()
    assert "overrides.json was missing" in larder.messages
    larder.stop()
    larder.start()
    assert lifetime(admin) == "2h"


@pytest.mark.parametrize("with_etcd", [False, True], ids=["keeper", "etcd"])
def test_a_cluster_refuses_a_backup_keeps_it_and_tells_how_to_restore_it(make_cluster, make_etcd,
                                                                         with_etcd):
    etcd = make_etcd() if with_etcd else None
    cluster = make_cluster("ab").set("cluster", **(etcd.settings if etcd else {})).start()
    a, b = cluster
    backup = restore_backup(a, a.admin)
    refusal = a.admin.post("/v1/reload")
    assert refusal.status == 422 and "stop every node" in refusal["detail"]
    assert ("etcd_prefix" in refusal["detail"]) == with_etcd

    for name, hours in (("overrides.found.json", "3h"), ("overrides.found.2.json", "4h")):
        stored(a).write_text(backup)
        assert b.admin.patch(SHOP, {"default_ttl": hours})["unreached"] == []
        assert lifetime(a.admin) == hours and stored(a).with_name(name).read_text() == backup
        a.wait_for_message(name)
    assert a.admin.post("/v1/reload").status == 200

    for node in cluster:
        cluster.stop(node)
    for node in cluster:
        stored(node).write_text(backup)
    if etcd:
        etcd.delete(TABLE_KEY)
    cluster.start()
    eventually(lambda: b.admin.patch(SHOP, {"max_ttl": "1d"}).status == 200)
    assert [lifetime(node.admin) for node in cluster] == ["1h", "1h"]


def test_a_table_whose_numbers_were_rounded_on_saving_is_no_backup(make_cluster):
    a, _ = make_cluster("ab").set(SITE, nodes="a").start()
    job = a.admin.put(f"{SHOP}/nodes", {"nodes": ["b"], "rate": 1000 / 3}).json
    assert a.admin.finish(job)["state"] == "done"
    assert list(stored(a).parent.glob("overrides.found*")) == []
