"""A client for the admin API, which holds every answer to the OpenAPI description."""

import http.client
import json
import re
import socket
from pathlib import Path

import jsonschema

from .larderd import cache, section
from .waiting import PATIENCE, eventually

TOKEN = "the-token-of-the-node"
DESCRIPTION = json.loads((Path(__file__).parents[2] / "src/admin/openapi.json").read_text())

# Marks that give a node an admin port: pytestmark = WITH_ADMIN.
WITH_ADMIN = [section("admin", listen="127.0.0.1:0", token=TOKEN), cache(dir="state")]


def strict(node):
    """Plain JSON Schema, in which a member that is not described is an error."""
    if isinstance(node, list):
        return [strict(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        _, _, kind, name = node["$ref"].split("/")
        return strict(DESCRIPTION["components"][kind][name])
    node = {key: strict(value) for key, value in node.items()}
    if node.get("nullable"):
        node["type"] = [node["type"], "null"]
    if "properties" in node:
        node.setdefault("additionalProperties", False)
    return node


def find_operation(method, path):
    """The path as the description has it and the operation, or Nones."""
    for template, item in DESCRIPTION["paths"].items():
        if re.fullmatch(re.sub(r"{\w+}", "[^/]+", template), path) and method.lower() in item:
            return template, strict(item[method.lower()])
    return None, None


class Answer:
    def __init__(self, response):
        self.status = response.status
        self.fields = response.headers
        self.type = response.headers.get_content_type()
        self.text = response.read().decode()
        self.json = json.loads(self.text) if self.text and self.type.endswith("json") else None

    def __getitem__(self, key):
        return self.json[key]

    def __repr__(self):
        return f"<{self.status} {self.text[:400]}>"

    @property
    def fault(self):
        return self.status, self.json.get("field")


class Admin:
    """A body is JSON unless it is bytes. `token` may be None."""

    def __init__(self, larder, token=TOKEN):
        self._larder = larder
        self.token = token
        self.succeeded = set()  # (method, path as described)

    @property
    def address(self):
        return re.search(r"^larderd: admin on (\S+)$", self._larder.messages, re.MULTILINE)[1]

    def connect(self):
        if not self.address.startswith("unix:"):
            return http.client.HTTPConnection(self.address, timeout=PATIENCE)
        connection = http.client.HTTPConnection("localhost")
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.settimeout(PATIENCE)
        connection.sock.connect(self.address.removeprefix("unix:"))
        return connection

    def call(self, method, target, body=None):
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        connection = self.connect()
        connection.request(method, target, data,
                           {"Authorization": f"Bearer {self.token}"} if self.token else {})
        answer = Answer(connection.getresponse())
        connection.close()
        self._check(method, target.partition("?")[0], body, answer)
        return answer

    def _check(self, method, path, body, answer):
        assert TOKEN not in answer.text
        template, operation = find_operation(method, path)
        if not operation:
            return
        assert str(answer.status) in operation["responses"], answer
        schema = operation["responses"][str(answer.status)]["content"][answer.type]["schema"]
        jsonschema.Draft4Validator(schema).validate(answer.json or answer.text)
        if answer.status < 300:
            self.succeeded.add((method, template))
        if answer.status < 300 and isinstance(body, dict):
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            jsonschema.Draft4Validator(schema).validate(body)

    def get(self, target):
        return self.call("GET", target)

    def post(self, target, body=None):
        return self.call("POST", target, body)

    def put(self, target, body):
        return self.call("PUT", target, body)

    def patch(self, target, body):
        return self.call("PATCH", target, body)

    def delete(self, target):
        return self.call("DELETE", target)

    def stats(self, site="shop"):
        self._larder.settle()
        return self.get(f"/v1/sites/{site}")["stats"]

    def job(self, job):
        """The job as it is now."""
        return self.get(f"/v1/jobs/{job['id']}").json

    def finish(self, job):
        """Waits for a job to end."""
        return eventually(lambda: (now := self.job(job))["ended"] and now, "the job to end")
