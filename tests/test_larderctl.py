"""larderctl against a real larderd. Each run finds only the test's own servers."""

import os
import pty
import re
import subprocess
from pathlib import Path

import pytest

from harness import FRESH, HIT, HOST, SITE, STORED, hold, reply, site
from harness.admin import DESCRIPTION, TOKEN, WITH_ADMIN, Admin
from harness.larderctl import REFUSED, UNREACHABLE, USAGE, Control

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]


@pytest.fixture
def ctl(larder):
    return Control(larder)


@pytest.mark.parametrize("settings", [{}, {"token": None}, {"listen": "unix:admin.sock"}])
def test_it_finds_a_local_server_unaided(make_larder, origin, settings):
    larder = make_larder(origin).set("admin", **settings).start()
    assert "Node a" in Control(larder)("status")
    assert (larder.folder / "state/admin.json").stat().st_mode & 0o777 == 0o600
    larder.set("admin", token="the-next").reload()
    assert "Node a" in Control(larder)("status")


def test_of_several_servers_one_must_be_chosen(make_larder, origin, larder, ctl):
    other = make_larder(origin).set("server", node="b").set("admin", token="of-b")
    other.environment = larder.environment
    address = Admin(other.start()).address
    assert address in ctl.error(USAGE, "status")
    assert "Node b" in ctl("status", "--admin", address)
    assert "Node b" in ctl("status", "--dir", other.folder / "state")
    other.process.kill()
    other.process.wait()
    assert "Node a" in ctl("status")
    assert "no running server" in ctl.error(UNREACHABLE, "status", "--dir", other.folder / "state")
    other.start()


def test_flags_come_before_the_environment(admin, ctl):
    assert "Node a" in ctl("status", LARDER_ADMIN=f"http://{admin.address}/", LARDER_TOKEN=TOKEN)
    assert "the token is wrong" in ctl.error(REFUSED, "status", LARDER_TOKEN="wrong")
    assert "Node a" in ctl("--token", TOKEN, "status", LARDER_TOKEN="wrong")


def test_a_token_goes_to_no_other_address(origin, admin, ctl):
    assert "Larder's admin address?" in ctl.error(REFUSED, "status", "--admin", origin.authority)
    assert origin.last["Authorization"] is None
    assert "Node a" in ctl("status", http_proxy=origin.url, no_proxy="") and origin.count == 1
    origin.stop()
    assert "cannot reach" in ctl.error(UNREACHABLE, "status", "--admin", origin.authority)


def test_the_nodes_commands(origin, larder, admin, client, ctl):
    origin.on("/a", reply(FRESH))
    for _ in range(4):
        client.get("/a")
    larder.settle()
    assert ctl("health") == ["ok"]
    assert {"Requests 4", "Hit ratio 75.0%", "RAM limit 256M"} <= set(ctl("status"))
    assert ctl("nodes")[1].startswith(f"a up {larder.addresses[0]} {admin.address} 1 ")
    assert re.fullmatch(rf"shop shared 4 75.0% 1 1 \S+ 256M 0B a {HOST}", ctl("sites")[1])
    assert re.fullmatch(r"shop shared 4 75.0% 1 \S+ \S+ 256M a", ctl("overview")[1])
    assert {"[admin]", "token = ******** ; file", "[site shop]"} <= set(ctl("config"))
    assert set(ctl("config", "--all")) - set(ctl("config")) >= {"ttl = unset ; built-in"}
    assert 'larder_site_requests_total{site="shop"} 4' in ctl("metrics")
    assert ctl.json("openapi") == DESCRIPTION
    assert ctl.json("site", "shop") == admin.get("/v1/sites/shop").json


def test_changing_sites(origin, client, ctl):
    assert "hosts = a, b ; override" in ctl("put", "blog", f"origin={origin.url}", "hosts=a, b")
    assert client.get("/", "Host: b").status == 200
    assert "ttl = 1h ; override" in ctl("set", "blog", "ttl=1h")
    assert "[site blog /img/*]" in ctl("set", "blog", "--path", "/img/*", "ttl=7d")
    assert {"[site blog] ; created", "ttl = 1h", "ttl = 7d"} <= set(ctl("overrides"))
    ctl("unset", "blog", "ttl")
    ctl("unset", "blog", "--path", "/img/*")
    assert not [line for line in ctl("site", "blog") if line.startswith("ttl")]
    assert ctl("delete", "shop") == ["Deleted shop."] and client.get("/").status == 421
    ctl("forget", "shop")
    assert client.get("/").status == 200


def test_a_refusal_is_shown_with_its_field(ctl):
    assert 'ttl: "soon" is not a duration' in ctl.error(REFUSED, "set", "shop", "ttl=soon")
    assert ctl.json("set", "shop", "ttl=soon", status=REFUSED)["field"] == "ttl"
    assert "there is no site" in ctl.error(REFUSED, "site", "../status")


def test_reload_and_setting_aside(larder, ctl):
    ctl("set", "shop", "partition=static", "ram=200M")
    larder.set("cache", ram="100M").write()
    assert "--set-aside SITE" in ctl.error(REFUSED, "reload")
    assert "shop has its overrides set aside" in ctl("reload", "--set-aside", "shop")[1]


@site(token="of-shop")
def test_purge_and_explain(origin, client, ctl):
    origin.on("/a", reply(FRESH, "Surrogate-Key: news \xc2\x9b2J"))
    for order in (["/a?b&c=%20"], ["--prefix", "/a"], ["--tag", "news"], ["--all"]):
        assert client.get("/a?b&c=%20").cache == STORED
        assert re.match(r"ram 200 3B \S+ 1h00m yes \S+ news, \?2J ",
                        ctl("explain", "shop", "/a?b&c=%20")[-1])
        ctl("purge", "shop", *order, "--token", "of-shop")
    assert "Stored no" in ctl("explain", "shop", "/a?b&c=%20")
    assert ctl.json("purge", "shop", "--all", "--soft")["soft"] is True


def test_warm_waits_and_reports(origin, client, ctl):
    origin.on(None, reply(FRESH))
    origin.on("/map", reply(body=f"http://{HOST}/d".encode()))
    lines = ctl("warm", "shop", "/a", "--file", "-", "--rate", "500.5", "--header", "X-Why: test",
                input="# pages\r\n/b\r\n\r\n/c\r\n")
    assert {"State done", "Done 3", "Total 3"} <= set(lines) and origin.last["X-Why"] == "test"
    assert ctl.json("warm", "shop", "--sitemap", "/map")["done"] == 1
    assert {client.get(f"/{name}").cache for name in "abcd"} == {HIT}
    assert "the job failed" in ctl.error(REFUSED, "warm", "shop", "--sitemap", "/a")


def test_warm_reads_a_list_as_powershell_saves_it(origin, client, ctl, tmp_path):
    origin.on(None, reply(FRESH))
    path = tmp_path / "urls.txt"
    path.write_bytes("/a\r\n/caf\xe9\r\n".encode("utf-16"))
    assert ctl.json("warm", "shop", "--file", str(path))["done"] == 2
    assert {client.get(target).cache for target in ("/a", "/caf%C3%A9")} == {HIT}
    path.write_bytes(path.read_bytes()[:-1])
    assert "looks like UTF-16LE" in ctl.error(USAGE, "warm", "shop", "--file", str(path))


def test_progress_on_a_terminal_and_cancelling(origin, larder, ctl):
    larder.set(SITE, default_ttl="1h").reload()
    origin.on("/slow", hold)
    job = ctl.json("warm", "shop", "/a", "/slow", "--no-wait")["id"]
    terminal, device = pty.openpty()
    with subprocess.Popen([ctl.program, "job", job, "--wait"], env=ctl.environment, text=True,
                          stdout=subprocess.PIPE, stderr=device) as watcher:
        os.close(device)
        shown = b""
        while not re.search(rb"\r.*\[#{15} {15}\] 1 of 2", shown):
            shown += os.read(terminal, 1000)
        listed = ctl("jobs")
        assert "State cancelled" in ctl("cancel", job)  # first, or the watcher would never end
        assert listed[1].startswith(f"{job} warm shop a running 1 2 0 ")
        assert "cancelled" in watcher.stdout.read() and watcher.wait() == REFUSED
    os.close(terminal)


def test_a_wrong_command_line_calls_nothing(origin, ctl):
    for arguments, cause in [
        ([], "give a command"), (["stauts"], 'did you mean "status"'), (["site"], "too few"),
        (["sites", "shop"], "too many"), (["sites", "--soft"], "does not take --soft"),
        (["status", f"--tokn={TOKEN}"], "--tokn"), (["status", "--token"], "needs a value"),
        (["set", "shop", "token", TOKEN], "KEY=VALUE"), (["unset", "shop"], "name the settings"),
        (["set", "shop", "ttl=1", "ttl=2"], "twice"), (["purge", "shop"], "one of"),
        (["purge", "shop", "/a", "--all"], "one of"), (["warm", "shop"], "either"),
        (["purge", "shop", "--tag", "a", "--tag", "b"], "twice"),
        (["warm", "shop", "/a", "--rate", "fast"], "a number"),
        (["warm", "shop", "--file", "/no/such"], "cannot read"),
    ]:
        assert cause in ctl.error(USAGE, "--admin", origin.authority, *arguments), arguments
    assert origin.count == 0


def test_every_route_has_a_command():
    sources = Path(__file__).parents[1].glob("src/cmd/ctl/*.c")
    text = "".join(path.read_text() for path in sources)
    called = set(re.findall(r'"(/[\w/%.]+)', text))
    called |= {f"/v1/{name}" for name in re.findall(r'api_list\(invocation, "(\w+)"', text)}
    routes = {re.sub(r"{\w+}", "%s", path) for path in DESCRIPTION["paths"]}
    assert routes - called == {"/", "/dashboard/%s"}


def test_the_manual_has_every_command_and_option(ctl):
    manual = (Path(__file__).parents[1] / "man/larderctl.1").read_text().replace(r"\-", "-")
    help_text = ctl.run("--help").stdout
    commands = re.findall(r"^  ([a-z]+)", help_text, re.MULTILINE)
    assert {"status", "cancel"} <= set(commands)
    assert not [name for name in commands if not re.search(rf'^\.BI? "?{name}\b', manual, re.M)]
    assert not [name for name in re.findall(r"--[a-z-]+", help_text) if name not in manual]
    assert ctl.run("purge", "--help").stdout.startswith("Usage: larderctl purge SITE")
