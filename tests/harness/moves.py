"""Moving the default site about a cluster."""

from .values import FRESH
from .waiting import background, eventually

# The pace of a copy that brings one object, and then waits for longer than any test.
STUCK = {"rate": 0.001}


def echo(*fields):
    """An answer: a fresh response whose body is its target."""
    return lambda request: request.respond(FRESH, *fields, body=request.target.encode())


def fill(node, count):
    """Asks for so many paths, checks the bodies that `echo` gives, and returns the paths."""
    paths = [f"/{number}" for number in range(count)]
    assert [node.client.get(path).body.decode() for path in paths] == paths
    return paths


def move(via, *nodes, site="shop", **options):
    """Starts a move, and returns the admin API's answer."""
    return via.admin.put(f"/v1/sites/{site}/nodes",
                         {"nodes": [node.name for node in nodes], **options})


def finish(via, job):
    """Waits for a job, which must end well."""
    assert job.status == 202, job
    ended = via.admin.finish(job)
    assert (ended["state"], ended["error"]) == ("done", None)
    return ended


def wait_for_phase(via, job, phase):
    """Waits until a job is in a phase and has copied something."""
    assert job.status == 202, job
    return eventually(lambda: (now := via.admin.job(job))["phase"] == phase and now["done"] and now,
                      f"the job to be {phase}")


def nodes_of(via, site="shop"):
    return "".join(via.admin.get(f"/v1/sites/{site}")["nodes"])


def stats(node, site="shop"):
    return node.admin.get(f"/v1/sites/{site}")["stats"]


def wait_until_empty(node):
    eventually(lambda: (now := stats(node))["ram_objects"] == now["disk_bytes"] == 0,
               f"{node.name} to free the site's space")


def served_by(response):
    """The node that answered, or that took the response from a move's source."""
    members = ", ".join(response.all("Cache-Status")).split(", ")
    return [member.partition(";")[0] for member in members if "detail=forward" not in member][-1]


class Load:
    """Calls each function over and over on a thread of its own, for the length of a with block."""

    def __init__(self, *functions):
        self._functions = functions
        self._running = True
        self._rounds = [0] * len(functions)

    def _repeat(self, index):
        while self._running:
            self._functions[index]()
            self._rounds[index] += 1

    def wait_for_more(self, rounds=3):
        goals = [count + rounds for count in self._rounds]
        eventually(lambda: all(count >= goal or thread.done() for count, goal, thread
                               in zip(self._rounds, goals, self._threads)), "the load to go on")

    def __enter__(self):
        self._threads = [background(self._repeat, index) for index in range(len(self._functions))]
        self.wait_for_more()
        return self

    def __exit__(self, *_):
        self.wait_for_more()
        self._running = False
        for thread in self._threads:
            thread.result()
