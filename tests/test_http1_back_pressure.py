"""Memory stays bounded: larderd stops reading from one side when the other does not keep up.

What larderd holds is what was sent to it, less what the kernel still has on either side.
"""

import pytest

from harness import FRESH, HIT, KB, MB, background, cache, digest, hold, noise, reply, site

NO_STORE = "Cache-Control: no-store"
BOUND = 4 * MB
small_objects = site(max_object_size="256K")


@pytest.mark.parametrize("field, sized", [
    pytest.param(NO_STORE, True, id="no-store"),
    pytest.param(NO_STORE, False, id="no-store, chunked"),
    pytest.param(FRESH, True, marks=site(cache="off"), id="bypass"),
    pytest.param(FRESH, True, marks=small_objects, id="too large"),
    pytest.param(FRESH, False, marks=small_objects, id="grows too large"),
    pytest.param(FRESH, False, marks=[cache(ram="2M"), site(max_object_size="1G")],
                 id="outgrows RAM"),
])
def test_unstored_response_is_paced_by_its_reader(origin, larder, field, sized):
    body = noise(16 * MB)
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a")
    fetch = origin.held()
    fetch.begin(field, length=len(body) if sized else None)
    if not sized:
        fetch.wire.send(b"%x\r\n" % len(body))
    sent = fetch.wire.send_until_stalled(body, larder)
    assert sent - fetch.wire.outbound - connection.inbound < BOUND
    background(fetch.wire.send, body[sent:] + (b"" if sized else b"\r\n0\r\n\r\n"))
    assert digest(connection.response().body) == digest(body)


@pytest.mark.parametrize("sized", [True, False], ids=["sized", "chunked"])
@site(request_buffer=0)
def test_upload_is_paced_by_the_origin(origin, larder, sized):
    body = noise(16 * MB)
    origin.on("/a", hold)
    connection = larder.connect()
    framing = f"Content-Length: {len(body)}" if sized else "Transfer-Encoding: chunked"
    connection.request("/a", framing, method="PUT")
    if not sized:
        connection.send(b"%x\r\n" % len(body))
    connection.send(body[:1])
    upload = origin.held()
    sent = 1 + connection.send_until_stalled(body[1:], larder)
    assert sent - connection.outbound - upload.wire.inbound < BOUND
    background(connection.send, body[sent:] + (b"" if sized else b"\r\n0\r\n\r\n"))
    upload.respond()
    assert digest(upload.body) == digest(body)
    assert connection.response().status == 200


def test_pipelined_requests_are_paced_by_the_reading_of_their_responses(origin, larder, client):
    origin.on("/a", reply(FRESH, body=noise(64 * KB)))
    client.get("/a")
    connection = larder.connect()
    request = connection.format("/a", "X-Padding: " + "x" * 16 * KB)
    sent = connection.send_until_stalled(request * 2000, larder)
    assert sent - connection.outbound < BOUND
    assert {connection.response().cache for _ in range(sent // len(request))} == {HIT}
