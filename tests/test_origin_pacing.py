"""A response is paced by its reader even where libcurl's pause does not stop the reading."""

from pathlib import Path

from harness import MB, background, digest, hold, noise
from harness.preload import preload


def test_response_is_paced_by_a_libcurl_that_reads_while_paused(origin, make_larder):
    source = (Path(__file__).parent / "harness/leaky_pause.c").read_text()
    larder = preload(make_larder(origin), "leaky_pause", source)
    connection = larder.start().connect()
    body = noise(16 * MB)
    origin.on("/a", hold)
    connection.request("/a")
    fetch = origin.held()
    # It never ends, since the real libcurl would not wait for the shim's backlog.
    fetch.begin("Cache-Control: no-store", length=len(body) + 1)
    sent = fetch.wire.send_until_stalled(body, larder)
    assert sent - fetch.wire.outbound - connection.inbound < 4 * MB
    background(fetch.wire.send, body[sent:])
    assert digest(connection.head().read(len(body))) == digest(body)
