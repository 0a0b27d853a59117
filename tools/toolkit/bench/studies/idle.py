"""What an idle connection adds to the process's memory. The kernel's own is not counted."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from h2.connection import H2Connection  # type: ignore[import]
from h2.events import StreamEnded  # type: ignore[import]

from toolkit.bench import clients, report
from toolkit.bench.measure import Plan, Testbed, in_rounds, running_testbed
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server
from toolkit.http1 import connect, tls_context
from toolkit.processes import ToolError
from toolkit.units import KB

UNCOUNTED = 200  # these use up what the heap had spare
ROWS = [
    Row("idle", "HTTP/1.1", KB, connections=5000),
    Row("idle", "TLS, HTTP/1.1", KB, connections=500, tls="http/1.1"),
    Row("idle", "TLS, HTTP/2", KB, connections=500, tls="h2"),
]


def receive(client: socket.socket) -> bytes:
    if not (piece := client.recv(64 * KB)):
        raise ToolError("it closed a connection")
    return piece


def ask_in_http1(client: socket.socket, row: Row) -> None:
    client.sendall("0".join(clients.request_around_number(row)).encode())
    response = b""
    while len(response.partition(b"\r\n\r\n")[2]) < row.size:
        response += receive(client)


def ask_in_http2(client: socket.socket, row: Row) -> None:
    session = H2Connection()
    session.initiate_connection()
    session.send_headers(1, [(":method", "GET"), (":scheme", "https"), (":authority", row.host),
                             (":path", clients.path_of(0)),
                             *(tuple(each.split(": ")) for each in clients.FIELDS)], True)
    client.sendall(session.data_to_send())
    while not any(isinstance(each, StreamEnded) for each in session.receive_data(receive(client))):
        pass
    client.sendall(session.data_to_send())


def memory_with_more(setup: Testbed, count: int, held: ExitStack) -> int:
    row, context = setup.row, tls_context(setup.row.tls or "http/1.1")
    for _ in range(count):
        client = held.enter_context(connect(setup.server.address))
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if row.tls:
            client = held.enter_context(context.wrap_socket(client, server_hostname=row.host))
        (ask_in_http2 if row.tls == "h2" else ask_in_http1)(client, row)
    setup.server.await_idle()
    return setup.server.memory("RssAnon")


def measure(plan: Plan, server: Server, row: Row) -> float:
    """In a new process each time, since an old one has freed memory to use again."""
    with running_testbed(plan, server, row) as setup, ExitStack() as held:
        before = memory_with_more(setup, UNCOUNTED, held)
        after = memory_with_more(setup, row.connections, held)
    return (after - before) / row.connections


def table_lines(plan: Plan) -> Iterator[str]:
    results = in_rounds(plan, {(server, row): partial(measure, plan, server, row)
                               for server in plan.larders for row in ROWS})
    yield report.header(["Protocol", "Server"], ["Connections", "Bytes each", "Range", "To 1 KB"])
    for (server, row), sizes in results.items():
        yield report.line([row.title, server.title, f"{row.connections:,}",
                           *report.spread_cells(sizes, KB, 0)])
