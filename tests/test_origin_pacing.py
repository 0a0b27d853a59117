"""A response is paced by its reader even where libcurl's pause does not stop the reading."""

import subprocess
from pathlib import Path

from harness import MB, background, digest, hold, noise


def test_response_is_paced_by_a_libcurl_that_reads_while_paused(origin, make_larder, tmp_path):
    shim = tmp_path / "leaky_pause.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", shim,
                    Path(__file__).parent / "harness/leaky_pause.c"], check=True)
    larder = make_larder(origin)
    larder.environment["LD_PRELOAD"] = str(shim)
    larder.environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"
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
