"""The setting `user`: binding as root, and then serving as somebody else."""

import json
import os
import pwd
import re
import shutil
import signal
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from harness import (FRESH, HOST, SITE, STORED, Admin, Certificate, Client, Larder, client_context,
                     eventually, reply)
from harness.admin import TOKEN
from harness.disk import kept
from harness.upgrade import adopt_orphans, await_departure, try_upgrade, upgrade

NOBODY = pwd.getpwnam("nobody")
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its user")
pytestmark = pytest.mark.http1_only


@pytest.fixture
def larder(build, origin):
    """Not yet started, in a folder that any user can read, as pytest's own are not."""
    adopt_orphans(True)
    with TemporaryDirectory(prefix="larder-") as name:
        folder = Path(name)
        folder.chmod(0o755)
        shutil.copy(build / "larderd", folder)
        with Larder(folder, folder) as larder:
            larder.set(SITE, origin=origin.url).set("cache", dir="var/cache/", disk="32M")
            larder.set("admin", listen="127.0.0.1:0", token=TOKEN)
            yield larder.set("server", user="nobody")
    adopt_orphans(False)


def identities(larder):
    """What each thread is allowed."""
    return {tuple(re.findall(r"^(?:Uid|Gid|Groups|CapPrm|NoNewPrivs):\s*(.*?)\s*$",
                             status.read_text(), re.MULTILINE))
            for status in Path(f"/proc/{larder.process.pid}/task").glob("*/status")}


@as_root
def test_it_serves_reloads_and_upgrades_as_the_user(origin, larder):
    folder, log = larder.folder, larder.folder / "access.log"
    larder.set("server", listen=f"unix:{folder}/socket", access_log=log)
    larder.set("admin", listen=f"unix:{folder}/admin").start()
    user, group = ("\t".join([str(number)] * 4) for number in (NOBODY.pw_uid, NOBODY.pw_gid))
    expected = {(user, group, str(NOBODY.pw_gid), "0" * 16, "1")}
    assert identities(larder) == expected

    origin.on(None, reply(FRESH))
    client, admin = Client(larder), Admin(larder)
    assert client.get("/a").cache == STORED
    assert admin.patch("/v1/sites/shop", {"ttl": "1h"}).status == 200
    larder.reload()
    larder.signal(signal.SIGUSR1)
    larder.wait_for_message("reopened")
    await_departure(larder, upgrade(larder))
    assert kept(client, ["/a"]) == ["/a"] and identities(larder) == expected
    eventually(lambda: "HEAD /a" in log.read_text())
    cache = folder / "var/cache"
    owned = [log, folder / "socket", folder / "admin", cache, *cache.iterdir()]
    assert {path.stat().st_uid for path in owned} == {NOBODY.pw_uid}
    assert "the user nobody" not in larder.messages


@as_root
def test_a_key_for_root_alone_serves_but_cannot_be_reloaded(larder):
    certificate = Certificate(larder.folder / "tls", f"DNS:{HOST}")
    certificate.key.chmod(0o600)
    larder.set(SITE, **certificate.settings).set("server", listen_tls="127.0.0.1:0").start()
    warning = r"warning: \S+:\d+: tls_key: as the user nobody, .*key.pem.*denied.* will fail"
    checked = larder.run("-t", "-c", larder.file)
    assert checked.returncode == 0 and re.search(warning, checked.stderr)
    assert re.search(warning, larder.messages)
    assert not larder.try_reload() and "failed" in try_upgrade(larder)
    assert larder.connect_tls(client_context(certificate)).ask("/a").status == 200
    os.chown(certificate.key, 0, NOBODY.pw_gid)
    certificate.key.chmod(0o640)
    assert larder.try_reload()


@as_root
def test_a_check_as_root_warns_of_every_file_that_the_user_cannot_use(larder):
    authority = Certificate(larder.folder / "tls").path
    (folder := larder.folder / "var/cache").mkdir(parents=True)
    (stored := folder / "overrides.json").write_text(json.dumps({"version": 1, "sites": {"shop": {
        "kind": "changed", "settings": {"parent": "https://p", "parent_ca": str(authority)}}}}))
    (log := larder.folder / "access.log").touch()
    larder.set("server", access_log=log).write()
    for path in (authority, stored, log, larder.file):
        path.chmod(0o600)
    result = larder.run("-t", "-c", larder.file)
    assert result.returncode == 0 and len(result.stderr.splitlines()) == 5
    for words in ("overrides of site shop: parent_ca: as the user nobody",
                  "overrides.json: Permission denied",
                  f"write to {log}:", f"write to {folder}/:", f"read {larder.file}:"):
        assert words in result.stderr

    for path in (authority, stored, log, larder.file, folder):
        os.chown(path, NOBODY.pw_uid, 0)
    assert larder.run("-t", "-c", larder.file).stderr == ""


@as_root
def test_a_folder_that_exists_is_not_given_away(larder):
    (folder := larder.folder / "var/cache").mkdir(parents=True)
    result = larder.run("-c", larder.write())
    assert result.returncode == 1 and "nobody cannot use the folder" in result.stderr
    assert folder.stat().st_uid == 0


@pytest.mark.parametrize("arguments", [[], ["-t"]], ids=["start", "test"])
@pytest.mark.parametrize("user, cause", [("no-such-user", 'no user "no-such-user"'),
                                         ("nobody:nogroup", "is not a user's name")])
def test_a_wrong_user_is_named(larder, arguments, user, cause):
    result = larder.run("-c", larder.set("server", user=user).write(), *arguments)
    assert (result.returncode, result.stdout) == (1, "") and cause in result.stderr


def test_being_the_user_already_is_enough_and_a_reload_cannot_change_it(larder):
    larder.set("server", user=pwd.getpwuid(os.geteuid()).pw_name).start()
    assert Client(larder).get("/a").status == 200
    larder.set("server", user="daemon").write()
    assert not larder.try_reload() and "only a restart can change user" in larder.messages
