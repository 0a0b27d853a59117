"""Warnings and notes on a configuration: where they show, and what draws one."""

import re
from pathlib import Path

import pytest

from harness import SITE, Larder, section, site
from harness.admin import WITH_ADMIN
from harness.larderctl import Control

ROOT = Path(__file__).parents[1]
SHOP = "/v1/sites/shop"
HEAD = "[site shop]\norigin = http://127.0.0.1:8000\n"
NODES = ("[server]\nnode = a\n[admin]\n[cache]\ndir = state\n"
         "[node a]\naddress = 127.0.0.1:1\nadmin = 127.0.0.1:2\n[cluster]\nsecret = s3cret\n")


def with_admin(test):
    for mark in WITH_ADMIN:
        test = mark(test)
    return test


@pytest.fixture
def check(build, tmp_path):
    """Runs larderd -t on a file with this text."""
    larder = Larder(build, tmp_path)

    def run(text):
        larder.file.write_text(text)
        return larder.run("-t", "-c", "larder.ini")

    return run


def place(larder, start):
    """FILE:LINE of the line that starts so."""
    lines = larder.file.read_text().splitlines()
    return f"{larder.file}:{next(n for n, text in enumerate(lines, 1) if text.startswith(start))}"


@with_admin
@section(f"{SITE} /plain/", cache="off")
def test_a_warning_shows_at_a_check_a_start_and_a_reload(larder, admin):
    warning = (f'{place(larder, "[site shop /plain/]")}: the pattern "/plain/" matches nothing '
               'below that path; did you mean "/plain/*"?')
    logged = f"larderd: warning: {warning}\n"
    checked = larder.run("-t", "-c", larder.file)
    assert (checked.returncode, checked.stderr) == (0, logged) and ": ok, 1 site" in checked.stdout
    assert larder.messages.count(logged) == 1
    larder.reload()
    assert larder.messages.count(logged) == 2
    assert admin.post("/v1/reload")["warnings"] == [warning]
    assert Control(larder)("reload") == [f"Reloaded {larder.file}.", f"Warning: {warning}"]

    del larder.sections[f"{SITE} /plain/"]
    larder.write()
    assert admin.post("/v1/reload")["warnings"] == []


@with_admin
def test_a_change_is_answered_with_the_warnings_of_its_site(origin, larder, admin):
    change = {"paths": {"/a/*": {"ttl": "1M"}}}
    [warning] = admin.patch(SHOP, change)["warnings"]
    assert warning.startswith('overrides of site shop: paths./a/*.ttl: "1M" is read in minutes')
    assert admin.put("/v1/sites/blog", {"origin": origin.url})["warnings"] == []
    assert f"Warning: {warning}" in Control(larder)("set", "SHOP", "max_ttl=1d")
    larder.wait_for_message("changed site SHOP")
    assert larder.messages.count(warning) == 1
    assert warning in larder.run("-t", "-c", larder.file).stderr


def test_every_node_of_a_cluster_logs_the_warning_of_a_change(make_cluster):
    cluster = make_cluster("ab").start()
    [warning] = cluster.b.admin.patch(SHOP, {"default_ttl": "1M"})["warnings"]
    for node in cluster:
        node.wait_for_message(re.escape(warning))


@with_admin
@site(default_ttl="1h")
@section("defaults", max_ttl="1d")
@section(f"{SITE} /a/*", ttl="2h")
def test_a_setting_that_an_override_masks_is_noted(larder, admin):
    ctl = Control(larder)
    assert admin.patch(SHOP, {"default_ttl": "1h"})["notes"] == []
    larder.set(SITE, default_ttl="5m").write()
    note = (f'{place(larder, "default_ttl")}: default_ttl: is masked by an override, "1h", from '
            'the admin API; larderctl unset shop default_ttl removes that')
    assert larder.run("-t", "-c", larder.file).stderr == f"larderd: note: {note}\n"
    assert ctl("reload")[1:] == [f"Note: {note}"]
    larder.wait_for_message(re.escape(note))
    assert admin.patch(SHOP, {"default_ttl": None})["notes"] == []

    notes = admin.patch(SHOP, {"max_ttl": "2d", "paths": {"/a/*": {"ttl": "3h"}}})["notes"]
    assert [note.split(": ")[0] for note in notes] == [place(larder, "max_ttl"),
                                                       place(larder, "ttl")]
    assert "larderctl unset shop --path '/a/*' ttl" in notes[1]


@with_admin
@site(token="in-the-file", **{"request_header.X-Key": "in-the-file"})
def test_no_warning_or_note_quotes_a_secret(larder, admin):
    answer = admin.patch(SHOP, {"token": "hidden;", "request_header.X-Key": "hidden;"})
    assert len(answer["warnings"]) == len(answer["notes"]) == 2
    larder.wait_for_message("changed site")
    assert not re.search("hidden|in-the-file", answer.text + larder.messages)


# What follows HEAD, with ">" before the line that is to be blamed; and words of the warning.
MISTAKES = [
    (">[site shop /plain/]\ncache = off", 'did you mean "/plain/*"?'),
    (">[site shop */plain/]\ncache = off", 'did you mean "*/plain/*"?'),
    (">[site shop /api]\ncache = off", 'did you mean "/api/*"?'),
    (">[site shop /api/.*]", "regular expression"),
    (r">[site shop *\.php$]", "regular expression"),
    (">[site shop *.(css|js)]", "regular expression"),
    (">[site shop /item/[0-9]+]", "regular expression"),
    (">[site shop *.{css,js}]", "not as a list"),
    (">[site shop *.css,*.js]", "not as a list"),
    (">[site shop /users/:id]", "placeholder"),
    (">[site shop /users/{id}/cart]", "placeholder"),
    (">[site shop *://shop.example/*]", "only the path"),
    (">[site shop /page#top]", "never send"),
    (">[site shop /login]\ncache = off\n[site shop /login*]", 'never applies: "/login*"'),
    ("[site shop /a*]\n>[site shop /ab]", 'never applies: "/a*"'),
    (">default_ttl = 1M", "30d for a month"),
    ("[site shop /a/*]\n>ttl = 1y6M", "30d for a month"),
    (">default_ttl = 10m 20m", "sum of its parts"),
    (">max_request_body = 100", "is in bytes"),
    (">max_object_size = 0", "no body be stored"),
    ("[cache]\n>dir = x, y", "not as a list"),
    ("[cache]\n>dir = /mnt/a /mnt/b", "not as a list"),
    ("[cache]\n>dir = cache;", 'ends in ";"'),
    ("[cache]\n>dir = cache levels=1:2", "no options"),
    ("[cache]\n>dir = ~/cache", "no variables"),
    ("[cache]\n>dir = cache#main", "begins a comment"),
    ("[cache]\n>dir = None", 'did you mean "unset"?'),
    ("[server]\n>access_log = access.log combined", "no options"),
    ("[server]\n>access_log = logs/$host.log", "no variables"),
    ("[server]\n>access_log = |rotatelogs", "path of a file"),
    ("[server]\n>listen = *:80, *:443", "listen_tls"),
    ("[server]\n>listen = unix:/run/l.sock;", 'ends in ";"'),
    ("[server]\n>trusted_proxies = 10.0.0.5/8", "whole network 10.0.0.0/8"),
    (">parent = unix:/run/a.sock weight=5", "no options"),
    (">parent = http://cache:443", "did you mean https://?"),
    (">origin_host = off", 'did you mean "unset"?'),
    (">health_path = /up;", 'ends in ";"'),
    (">hosts = _", "hosts = *"),
    (">[site default]\norigin = http://o", "hosts = *"),
    (">bypass_cookies = wordpress_.*", "regular expression"),
    (">bypass_cookies = SESS[a-z0-9]+", "regular expression"),
    (">ignore_cookies = _ga|_gid", "regular expression"),
    (">bypass_cookies = $cookie_session", "name alone"),
    ('>bypass_cookies = ["session"]', "quotes or brackets"),
    (">ignore_query = ^utm_", "regular expression"),
    (">ignore_query = a // tracking", "a comment begins"),
    (">ignore_cookies = *, !session", "cannot have exceptions"),
    (">ignore_query = all", "write *"),
    (">remove_response_headers = X-Debug-.*", "regular expression"),
    (">request_header.X-Real-IP = $remote_addr", "no variables"),
    (">response_header.X-Frame-Options = DENY;", 'ends in ";"'),
    ('>response_header.X-Frame-Options = "DENY" always;', "always applies"),
    ("[cache]\ndir = state\n[admin]\n>token = none", 'did you mean "unset"?'),
    ("[cache]\ndir = state\n[admin]\n>token = ${TOKEN}", "no variables"),
    ("cache = off\n[site shop /static/*]\n>ttl = 7d", "while cache is off"),
    ("coherence = invalidate\n>ttl = 1h", "while coherence is invalidate"),
    ("coherence = validate\n>stale_if_error = 1h", "while coherence is validate"),
    ("[site shop /a/*]\nttl = 1h\n>default_ttl = 2m", "while ttl is set"),
    ("[defaults]\nmax_ttl = 1d\n[site shop /a/*]\n>ttl = 7d", "cut short by max_ttl"),
    ("remove_request_headers = Cookie\n>bypass_cookies = s", "takes away the client's Cookie"),
    ("[defaults]\n>health_interval = 1s", "health_path is unset"),
    (">origin_max_queue = 10", "origin_max_connections is 0"),
    (">https_port = 8443", "https_redirect is off"),
    (">https_redirect = on", "redirects every request"),
    (">disk = 1G", "disk under [cache] is 0"),
    ("partition = static\n>ram_max = 10%", "partition is not shared"),
    (">token = abc", "no [admin] section"),
    ("[server]\n>log_format = json", "access_log is off"),
    ("[cluster]\n>etcd = http://127.0.0.1:2379", "no [node] sections"),
    (NODES + ">etcd_prefix = /other", "etcd is unset"),
    (">ttl = 1h", "ignore_cookies = *"),
    ("[defaults]\n>ttl = 1h", "covers the whole site shop"),
    ("[site shop /*]\n>ttl = 1h", "covers the whole site shop"),
    (">ttl = 1h\n[site shop /static/*]\nignore_cookies = *", "covers the whole site shop"),
]


@pytest.mark.parametrize("text, words", MISTAKES)
def test_a_mistake_draws_one_warning_on_its_line(check, text, words):
    lines = (HEAD + text).splitlines()
    [number] = [n for n, line in enumerate(lines, 1) if line.startswith(">")]
    result = check("\n".join(line.removeprefix(">") for line in lines))
    [warning] = result.stderr.splitlines()
    assert warning.startswith(f"larderd: warning: larder.ini:{number}: ") and words in warning
    assert result.returncode == 0


def test_a_file_that_can_serve_nothing_draws_a_warning(check):
    result = check("")
    assert result.returncode == 0 and "warning: larder.ini: there is no site" in result.stderr
    assert check("[admin]\n[cache]\ndir = state").stderr == ""


def test_a_section_for_the_home_page_alone_is_noted(check):
    [note] = check(HEAD + "[site shop /]\ncache = off").stderr.splitlines()
    assert note.startswith("larderd: note: larder.ini:3: ") and "only the home page" in note


@pytest.mark.parametrize("pattern", ["/plain", "/my/account", "/*/cart"])
def test_an_uncached_path_with_cached_ones_below_it_is_noted(check, pattern):
    [note] = check(f"{HEAD}[site shop {pattern}]\ncache = off").stderr.splitlines()
    assert note.startswith("larderd: note: larder.ini:3: ")
    assert note.endswith(f'such pages are cached; did you mean "{pattern}*"?')


@pytest.mark.parametrize("text", [
    "[site shop /login.php]\ncache = off\n[site shop /feed]\nttl = 1m",
    "[site shop /cart]\ncache = off\n[site shop /cart/*]\ncache = on",
    "cache = off\n[site shop /cart]\ncache = off",
    "ttl = 1h\nbypass_cookies = session",
    "ttl = 1h\nignore_cookies = *",
    "ttl = 1h\nremove_request_headers = Cook*",
    "ttl = 0",
    "[cache]\ndir = unset;\n[server]\naccess_log = no;",
    "ttl = 1h\n[site shop /*]\nignore_cookies = *",
    "cache = off\nttl = 1h\n[site shop /static/*]\ncache = on",
    "default_ttl = 2m\n[site shop /static/*]\nttl = 7d\n[site shop /cart*]\ncache = off",
    "[site shop /a/*]\ncache = off\nttl = unset\ncompress = off",
    "default_ttl = 1H30M\nmax_ttl = 1d ; 1M would be too long\nmax_request_body = 512B",
    "[site shop /login]\n[site shop /api]\n[site shop /api/*]\n[site shop /favicon.*]\n"
    "[site shop /wiki/C++]\n[site shop /$metadata]\n[site shop /a(1)]\n[site shop /.well-known/*]\n"
    "[site shop /wiki/Special:*]\n[site shop /.**]\n[site shop /img/w_100,h_100/*]",
    "bypass_cookies = .AspNetCore.*, connect.sid, app.**\nignore_cookies = _pk_id.*, _ga*\n"
    "ignore_query = filter[*], ids[], $top, all",
    "response_header.Content-Security-Policy = default-src 'self';\n"
    "response_header.Strict-Transport-Security = max-age=31536000;\n"
    "response_header.X-Price = $5\nrequest_header.X-Key = pa$word",
    "[cache]\ndir = my cache\n[server]\naccess_log = stdout; for now\n"
    "trusted_proxies = 10.0.0.0/8, 10.1.2.3, ::1, unix",
    "https_redirect = on\nhttps_port = 8443\n[server]\ntrusted_proxies = 10.0.0.1",
    "[defaults]\nhealth_interval = 1s\n[site blog]\norigin = http://o\nhealth_path = /up?a=1,2",
    NODES + "etcd = http://127.0.0.1:2379\netcd_prefix = /other",
])
def test_a_sensible_file_draws_nothing(check, text):
    result = check(HEAD + text)
    assert (result.returncode, result.stderr) == (0, "")


def manual_examples():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        yield from re.findall(r"^```ini\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    yield from re.findall(r"^\.EX\n(\[.*?)^\.EE", (ROOT / "man/larder.ini.5.in").read_text(),
                          re.MULTILINE | re.DOTALL)


def completed(text):
    """Gives an example the sites and the origin that it takes for granted."""
    text += "" if "[site " in text else "[site shop]\n"
    for name in set(re.findall(r"^\[site (\S+) ", text, re.MULTILINE)):
        text += "" if f"[site {name}]" in text else f"[site {name}]\n"
    return text if "[defaults]" in text else text + "[defaults]\norigin = http://o\n"


def test_the_shipped_files_and_the_manuals_examples_draw_nothing(check):
    for name in ("conf/larder.ini", "conf/debian/larder.ini"):
        result = check((ROOT / name).read_text())
        assert (result.returncode, result.stderr) == (0, ""), name
    # Some examples name files that are not here, or are not of larder.ini.
    whole = [(text, result.stderr) for text in manual_examples()
             if (result := check(completed(text))).returncode == 0]
    assert len(whole) >= 8 and [each for each in whole if each[1]] == []
