"""The admin server: where it listens, who may call it, how it refuses, and the node's routes."""

import json
import re
import signal
import socket
import stat
import subprocess
from pathlib import Path

import jsonschema
import pytest

from harness import FRESH, HIT, KB, MB, NODE, SITE, Client, hold, reply, section, site
from harness.admin import DESCRIPTION, TOKEN, WITH_ADMIN, Admin

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

OPERATIONS = {(method.upper(), path) for path, item in DESCRIPTION["paths"].items()
              for method in item if method != "parameters"}
OPEN = {("GET", "/"), ("GET", "/dashboard/{file}"), ("GET", "/healthz")}
FOR_A_CLUSTER = {("PUT", "/v1/sites/{name}/nodes"), ("POST", "/v1/nodes/{name}/drain")}
FOR_A_SITE = {("GET", "/v1/sites/{name}"), ("POST", "/v1/sites/{name}/purge"),
              ("GET", "/v1/sites/{name}/explain"), ("POST", "/v1/sites/{name}/warm"),
              ("GET", "/v1/jobs/{id}"), ("DELETE", "/v1/jobs/{id}")}


def statuses(admin, **names):
    return {(method, path): admin.call(method, path.format(file="main.js", **names)).status
            for method, path in OPERATIONS}


def test_the_description_is_valid_openapi_and_is_served(admin):
    schema = Path("/usr/share/openapi-specification/schemas/v3.0/schema.json").read_text()
    jsonschema.validate(DESCRIPTION, json.loads(schema))
    assert admin.get("/v1/openapi.json").json == DESCRIPTION


def test_every_operation_answers_as_described(origin, admin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    job = admin.post("/v1/sites/shop/warm", {"urls": ["/a"]})
    for method, path in OPERATIONS:
        if method == "GET":
            admin.get(path.format(name="shop", id=job["id"], file="main.js") + "?url=/a")
    admin.delete(f"/v1/jobs/{job['id']}")
    admin.post("/v1/sites/shop/purge", {"all": True})
    admin.put("/v1/sites/blog", {"origin": origin.url})
    admin.patch("/v1/sites/shop", {"ttl": 5})
    admin.delete("/v1/overrides/shop")
    admin.delete("/v1/sites/blog")
    admin.post("/v1/reload")
    assert admin.succeeded == OPERATIONS - FOR_A_CLUSTER


def test_there_is_no_admin_port_without_the_section(make_larder, origin):
    larder = make_larder(origin)
    del larder.sections["admin"]
    assert "admin on" not in larder.start().messages
    larder.set("admin", listen="127.0.0.1:0").write()
    assert not larder.try_reload()
    assert "only a restart can change whether there is an [admin] section" in larder.messages


@pytest.mark.parametrize("listen", ["127.0.0.1:0", "unix:admin.sock"])
def test_the_address_is_announced_before_ready(make_larder, origin, listen):
    larder = make_larder(origin).set("admin", listen=listen).start()
    admin = Admin(larder)
    assert larder.messages.endswith(f"larderd: admin on {admin.address}\nlarderd: ready\n")
    assert admin.get("/v1/status")["admin"] == [admin.address]


def test_a_busy_admin_port_stops_the_start(make_larder, origin):
    larder = make_larder(origin).set("admin", listen=origin.authority)
    result = larder.run("-c", larder.write())
    assert result.returncode == 1 and f"cannot listen on {origin.authority}" in result.stderr


@pytest.mark.parametrize("token", [None, "wrong", TOKEN[:-1], TOKEN + "x", TOKEN.upper()])
def test_only_liveness_and_the_dashboard_are_open_without_the_token(larder, token):
    stranger = Admin(larder, token)
    assert statuses(stranger, name="shop", id="1") == {
        operation: 200 if operation in OPEN else 401 for operation in OPERATIONS}
    assert stranger.get("/v1/sites/none").status == stranger.get("/nothing").status == 401
    assert stranger.get("/metrics").fields["WWW-Authenticate"].startswith("Bearer")


@site(token="of-shop")
def test_a_sites_token_reads_purges_and_warms_that_site_alone(origin, larder, admin):
    admin.put("/v1/sites/blog", {"origin": origin.url, "token": "of-blog"})
    tenant = Admin(larder, "of-shop")
    own = tenant.post("/v1/sites/shop/warm", {"urls": []})
    other = admin.post("/v1/sites/blog/warm", {"urls": []})
    for name, job, allowed in (("shop", own["id"], FOR_A_SITE), ("blog", other["id"], set()),
                               ("none", "none", set())):
        refused = {operation for operation, status in statuses(tenant, name=name, id=job).items()
                   if status == 403}
        assert refused == OPERATIONS - OPEN - allowed
    admin.patch("/v1/sites/shop", {"token": "another"})
    assert tenant.get("/v1/sites/shop").status == 401


def test_a_generated_token_is_private_and_lasts(make_larder, origin):
    larder = make_larder(origin).set("admin", token=None).start()
    file = larder.folder / "state/admin.token"
    admin = Admin(larder, file.read_text().strip())
    assert len(admin.token) == 64 and stat.S_IMODE(file.stat().st_mode) == 0o600
    assert admin.token not in admin.get("/v1/config").text + larder.messages
    larder.stop()
    larder.start()
    assert admin.get("/v1/status").status == 200
    file.unlink()
    larder.reload()
    assert admin.get("/v1/status").status == 401
    assert Admin(larder, file.read_text().strip()).get("/v1/status").status == 200


def test_an_empty_token_file_opens_nothing(make_larder, origin):
    larder = make_larder(origin).set("admin", token=None)
    (larder.folder / "state").mkdir()
    (larder.folder / "state/admin.token").write_text("\n")
    result = larder.run("-c", larder.write())
    assert result.returncode == 1 and "admin.token: it does not hold a token" in result.stderr


def test_a_reload_changes_the_token(larder, admin):
    larder.set("admin", token="the-next").reload()
    assert admin.get("/v1/status").status == 401
    assert Admin(larder, "the-next").get("/v1/status").status == 200


@site(token="hunter2-in-the-file")
def test_secrets_are_never_shown(origin, larder, admin):
    answers = [admin.put("/v1/sites/blog", {"origin": origin.url, "token": "hunter2"}),
               *map(admin.get, ("/v1/config", "/v1/sites", "/v1/overrides", "/metrics"))]
    assert answers[0]["settings"]["token"] == "********"
    for body in ({"token": "hunter2 x"}, {"token": ["hunter2", "x"]}, {"tokn": "hunter2"},
                 {"token": "********"}, {"origin": "http://me:hunter2@127.0.0.1"},
                 b'{"token": hunter2}', b'{"token" "hunter2"}', b'{"token": "hunter2'):
        answers.append(admin.patch("/v1/sites/blog", body))
        assert answers[-1].status in (400, 422)
    assert "hunter" not in "".join(answer.text for answer in answers) + larder.messages


@pytest.mark.parametrize("text", [
    b"token hunter2", b"tokn hunter2==", b"token =\n  hunter2", b"token = hunter2\xff",
    b"token = hunter2 x", b"[admin] token = hunter2", b"[server]\ntoken = hunter2"])
def test_an_error_in_the_file_quotes_no_secret(larder, admin, text):
    larder.file.write_bytes(larder.file.read_bytes() + b"[defaults]\n" + text + b"\n")
    answer = admin.post("/v1/reload")
    assert answer.status == 422 and "hunter2" not in answer.text + larder.messages


def test_unknown_routes_and_methods(admin):
    assert admin.get("/v2/status").json == {
        "title": "Not Found", "status": 404,
        "detail": "there is no such route; /v1/openapi.json lists them all"}
    answer = admin.post("/v1/sites/shop")
    assert (answer.status, answer.fields["Allow"]) == (405, "GET, PUT, PATCH, DELETE")
    assert 'did you mean "shop"' in admin.get("/v1/sites/shpo")["detail"]
    for name in ("shop%00", "%ff", "..%2f", "a%0d%0ab"):
        assert admin.get(f"/v1/sites/{name}").status == 404
    assert admin.get("/v1/sites/SH%4fP")["name"] == "shop"


@pytest.mark.parametrize("body", [
    b"ttl=5", b"[1]", b'"ttl"', b'{"ttl": 1, "ttl": 2}', b'{"ttl": "\xff"}', b'{"a": "\\u0000"}',
    b'{"ttl": 1e999}', b'{"ttl": 1} x', pytest.param(b"[" * 100 * KB, id="deep")])
def test_a_body_that_is_not_a_json_object_gets_400(admin, body):
    assert admin.patch("/v1/sites/shop", body).status == 400


def test_a_huge_body_gets_413(admin):
    connection = admin.connect()
    connection.request("POST", "/v1/reload", b" " * 9 * MB)
    assert connection.getresponse().status == 413


def test_a_connection_is_reused_after_a_head_and_a_late_answer(admin):
    connection = admin.connect()
    for method, target, body in (("HEAD", "/v1/status", None), ("PATCH", "/v1/sites/shop", b"{}"),
                                 ("GET", "/healthz", None)):
        connection.request(method, target, body, {"Authorization": f"bearer  {TOKEN}"})
        response = connection.getresponse()
        assert (response.status, bool(response.read())) == (200, method != "HEAD")


def test_clients_that_leave_before_their_answers_do_no_harm(larder, admin):
    with larder.paused():
        for number in range(1, 21):
            connection = admin.connect()
            connection.request("PATCH", "/v1/sites/shop", json.dumps({"ttl": number}).encode(),
                               {"Authorization": f"Bearer {TOKEN}"})
            connection.sock.shutdown(socket.SHUT_RDWR)
            connection.close()
    larder.settle()
    assert admin.get("/v1/sites/shop")["sources"]["ttl"] == "override"


def test_status_and_nodes(origin, larder, admin, client):
    origin.on("/a", reply(FRESH))
    for _ in range(4):
        client.get("/a")
    larder.settle()
    status = admin.get("/v1/status")
    assert (status["node"], status["listen"], status["workers"]) == (NODE, larder.addresses, 3)
    assert (status["stats"]["hit_ratio"], status["stats"]["ram_limit"]) == (0.75, 256 * MB)
    [node] = admin.get("/v1/nodes")["nodes"]
    assert (node["name"], node["admin"], node["load"]["requests"]) == (NODE, admin.address, 4)


def test_it_answers_while_the_node_drains(origin, larder, admin, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    larder.signal(signal.SIGTERM)
    larder.wait_for_message("draining")
    assert admin.get("/v1/status")["state"] == "draining"
    fetch.respond()
    assert call.finish().status == 200
    larder.wait_for_exit()


@section("defaults", max_ttl="1d")
def test_config_shows_each_value_and_its_source(admin):
    config = admin.get("/v1/config")
    assert (config["cache"]["settings"]["ram"], config["cache"]["sources"]["ram"]) == (
        "256M", "file")
    assert config["admin"]["settings"]["token"] == "********"
    sources = config["sites"][0]["sources"]
    assert [sources[key] for key in ("origin", "max_ttl", "ttl")] == [
        "file", "defaults", "built-in"]


def test_reload_applies_a_good_file_and_refuses_a_bad_one(origin, larder, admin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    larder.set(SITE, ttl="2h").write()
    assert admin.post("/v1/reload").status == 200
    larder.set(SITE, ttl="3h", max_ttl="soon").write()
    answer = admin.post("/v1/reload")
    assert answer.fault == (422, "max_ttl")
    assert re.fullmatch(r".*larder\.ini:\d+", answer["errors"][0]["source"])
    response = client.get("/a")
    assert (response.cache, response.lifetime) == (HIT, 7200)


def samples(text):
    return {name: float(value) for name, value in re.findall(r"^([^#\s]+) (\S+)$", text, re.M)}


def test_metrics_count_each_site_and_pass_promtool(origin, larder, admin):
    admin.put("/v1/sites/blog.example", {"origin": origin.url})
    origin.on("/a", reply(FRESH))
    origin.on("/private", reply("Cache-Control: private", status=404))
    for target in ("/a", "/a", "/a", "/private"):
        Client(larder).get(target)
    stats = admin.stats()
    text = admin.get("/metrics").text
    check = subprocess.run(["promtool", "check", "metrics"], input=text, text=True,
                           capture_output=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, "")
    expected = {
        'requests_total{site="shop"}': 4, 'ram_hits_total{site="shop"}': 2,
        'requests_total{site="blog.example"}': 0, 'ram_bytes{site="shop"}': stats["ram_bytes"],
        'responses_total{site="shop",status="4xx"}': 1,
        'not_stored_total{site="shop",reason="private"}': 1,
        'hit_duration_seconds_bucket{site="shop",le="+Inf"}': 2,
        'origin_duration_seconds_count{site="shop"}': 2,
    }
    values = samples(text)
    assert {name: values[f"larder_site_{name}"] for name in expected} == expected
    buckets = [value for name, value in values.items()
               if name.startswith('larder_site_miss_duration_seconds_bucket{site="shop"')]
    assert buckets == sorted(buckets) and buckets[-1] == 2
