"""Calls between nodes need the secret, cannot be replayed, and can use TLS."""

import hmac
import http.client
import itertools
import json
import subprocess
import time

from harness import FRESH, PATIENCE, SITE, Certificate, eventually, hold, reply
from harness.admin import TOKEN
from harness.cluster import SECRET
from harness.tls import client_context

JSON = "application/json"
TABLE = json.dumps({
    "sites": {"shop": {"kind": "changed", "settings": {"ttl": "1h"}}},
    "table": {"format": 1, "lineage": "0123456789abcdef", "version": 1, "changed": 1}})

counts = itertools.count(1)


def sign(*parts, secret=SECRET):
    message = b"".join(len(part).to_bytes(8, "big") + part.encode() for part in parts)
    return hmac.new(secret.encode(), message, "sha256").hexdigest()


def seal(incarnation, *, sender="b", receiver="a", route="table-push", body=TABLE, age=0,
         secret=SECRET):
    """The fields of a call, as a node would make them."""
    heading = f"{sender} {int((time.time() - age) * 1000)} 7 {next(counts)}"
    signature = sign(heading, "call", receiver, incarnation, route, JSON, body, secret=secret)
    return {"Larder-Seal": f"{heading} {signature}", "Larder-Incarnation": incarnation,
            "Content-Type": JSON}


def send(node, fields, route="table-push", body=TABLE):
    connection = node.admin.connect()
    connection.request("POST", f"/v1/cluster/{route}", body, fields)
    answer = connection.getresponse()
    answer.text = answer.read().decode()
    connection.close()
    return answer


def incarnation_of(node):
    answer = send(node, seal("0"))
    assert answer.status == 412
    return answer.headers["Larder-Incarnation"]


def ttl(node):
    return node.admin.get("/v1/sites/shop")["settings"]["ttl"]


def test_only_a_fresh_call_signed_with_the_secret_is_accepted(make_cluster, origin):
    cluster = make_cluster("ab")
    node = cluster.a.start()
    now = incarnation_of(node)
    for fields in [
        {}, {"Authorization": f"Bearer {TOKEN}"}, {"Authorization": f"Bearer {SECRET}"},
        {"Larder-Seal": "b 1 2"}, {"Larder-Seal": "b 99999999999999999999999 1 1 x"},
        seal(now, secret="another"), seal(now, secret=TOKEN), seal(now, receiver="b"),
        seal(now, sender="z"), seal(now, route="heartbeat"), seal(now, body="{}"),
        seal(now, age=120), seal(now, age=-120), {**seal("0"), "Larder-Incarnation": now},
        {**seal(now), "Content-Type": "application/octet-stream"},
    ]:
        answer = send(node, fields)
        assert (answer.status, answer.headers["Larder-Incarnation"]) == (401, None), fields

    # To the public port it is one more request for the origin.
    origin.on("/v1/cluster/table-push", reply(FRESH, body=b"from the origin"))
    lines = [f"{name}: {value}" for name, value in seal(now).items()]
    answer = node.client.post("/v1/cluster/table-push", *lines, body=TABLE.encode())
    assert answer.body == b"from the origin"
    assert ttl(node) == "unset"

    overtaken, genuine = seal(now), seal(now)
    answer = send(node, genuine)
    assert (answer.status, ttl(node)) == (200, "1h")
    assert answer.headers["Larder-Seal"] == sign(
        "", "answer", genuine["Larder-Seal"], "200", now, JSON, answer.text)
    assert send(node, overtaken).status == 200
    for fields in genuine, overtaken:
        assert "used before" in send(node, fields).text

    cluster.kill(node)
    (node.folder / "state/overrides.json").unlink()
    node.start()
    assert (send(node, genuine).status, ttl(node)) == (412, "unset")


def test_node_with_another_secret_is_not_a_member(make_cluster):
    cluster = make_cluster("ab").set("cluster", node_timeout="500ms")
    a, b = cluster.a.start(), cluster.b.set("cluster", secret="another").start()
    a.wait_for_message("node b is silent: .*the same secret")
    assert b.admin.patch("/v1/sites/shop", {"ttl": "2h"}).status == 503
    assert a.admin.patch("/v1/sites/shop", {"ttl": "1h"})["unreached"] == ["b"]
    assert (ttl(a), ttl(b)) == ("1h", "unset")


def test_answer_counts_only_for_its_own_call(make_cluster, make_origin):
    other = make_origin()
    other.on("/v1/cluster/heartbeat", hold)
    cluster = make_cluster("ab").set("node b", admin=other.url)
    a = cluster.a.start()

    def b():
        return a.admin.get("/v1/nodes")["nodes"][1]

    def answer(call, signed_for):
        assert SECRET not in str(call.fields) and TOKEN not in str(call.fields)
        signature = sign("", "answer", signed_for["Larder-Seal"], "200", "5", JSON, "{}")
        call.respond(f"Larder-Seal: {signature}", "Larder-Incarnation: 5", f"Content-Type: {JSON}",
                     body=b"{}")
        return other.held()

    first = other.held()
    second = answer(first, first)
    heard = b()["heard"]
    assert heard and not b()["error"]
    answer(second, first)
    assert b()["heard"] == heard and "unsigned" in b()["error"]


def test_admin_port_and_calls_between_nodes_over_tls(make_cluster, tmp_path, build):
    certificate, renewed = Certificate(tmp_path / "one"), Certificate(tmp_path / "two")
    cluster = make_cluster("ab").set("cluster", ca=certificate.path).set(SITE, nodes="a")
    for node in cluster:
        node.secure_address = cluster.reserve()
        node.set("admin", listen_tls=node.secure_address, **certificate.settings)
        cluster.set(f"node {node.name}", admin=f"https://{node.secure_address}")
    a, b = cluster.start()
    larderctl = [build / "larderctl", "--admin", f"https://{b.secure_address}", "--token", TOKEN,
                 "set", "shop", "ttl=1h"]
    assert subprocess.run(larderctl, capture_output=True, timeout=PATIENCE).returncode == 3
    subprocess.run([*larderctl, "--ca", certificate.path], check=True, capture_output=True,
                   timeout=PATIENCE)
    assert ttl(a) == "1h"

    b.set("admin", **renewed.settings).reload()
    connection = http.client.HTTPSConnection(b.secure_address, context=client_context(renewed))
    connection.request("GET", "/healthz")
    assert connection.getresponse().status == 200
    connection.close()
    cluster.kill(b)
    b.start()
    eventually(lambda: "certificate" in (a.admin.get("/v1/nodes")["nodes"][1]["error"] or ""))
