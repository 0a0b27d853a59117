"""A connection to an origin, which now and then is slow, stalls, cuts a response, errs, writes
bytes that answer nothing, or is closed between requests.

No proxy can tell stray bytes from an answer if they come after it has sent its next request, nor
repeat a POST that crosses a close. So an idle connection is disturbed only while no request has
begun to arrive on it, and no client is making a write to its site. A read may still cross what is
sent then. It can be repeated after a close, and is excused after stray bytes if its client asked
before they were written."""

import asyncio
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from toolkit.consistency.causes import DELAY, OriginFault
from toolkit.consistency.content import URLS_BY_PATH
from toolkit.consistency.hazards import Hazard, Hazards
from toolkit.consistency.messages import Request
from toolkit.consistency.origin import Origin
from toolkit.origin import NO_STORE, Connection, head
from toolkit.units import KB

READ_TIMEOUT = 1

# The share of responses that are errors, are cut, stall or are slow.
ERRS, IS_CUT, STALLS, IS_SLOW = 0.012, 0.012, 0.002, 0.1
# The share of short ones that each of these follows, and the mean seconds until the last two.
STRAY_BYTES, LATE_BYTES, IDLE_CLOSE = 0.05, 0.2, 0.15
IDLE_TIME = 0.01
# The share of reads and of PUTs that find their kept connection closing.
CROSSES = {"GET": 0.01, "HEAD": 0.01, "PUT": 0.2}

# A response of this size leaves in one TLS record, and nothing that follows it waits in a buffer.
SHORT = 15 * KB
LONGEST_REPEATABLE = 64 * KB


class OriginConnection(Connection):
    def __init__(self, origin: Origin, hazards: Hazards) -> None:
        super().__init__()
        self._origin, self._rng, self._count = origin, origin.rng, origin.tally.count
        self._hazards = hazards
        self._is_kept = False
        self._idle_timer: asyncio.TimerHandle | None = None
        self._late_bytes_written = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._socket = transport.get_extra_info("socket")

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_idling()

    def data_received(self, data: bytes) -> None:
        self._stop_idling()
        super().data_received(data)

    def request_received(self, method: str, target: str, fields: dict[str, str],
                         body: bytes) -> None:
        self._take(Request(method, self._origin.site, target, fields, body))
        self._is_kept = True

    def _take(self, request: Request) -> None:
        self._count("origin requests")
        if self._transport.get_extra_info("ssl_object"):
            self._count("origin requests over TLS")
        if request.began < self._late_bytes_written:
            self._count("requests that crossed late bytes")
            self._origin.causes.note_fault(request, OriginFault.CUT)
            self._transport.close()
        elif self._closes_on(request):
            self._count("crossing closes")
            self._transport.close()
        else:
            self._deliver(request, self._origin.answer(request))

    def _closes_on(self, request: Request) -> bool:
        """Whether to close as if idle. That excuses nothing, so a request meets it only once."""
        closed_on = self._origin.closed_on
        if (Hazard.CROSSING_CLOSES in self._hazards and self._is_kept
                and len(request.body) < LONGEST_REPEATABLE and request.began not in closed_on
                and self._rng.random() < CROSSES.get(request.method, 0)):
            closed_on.add(request.began)
            return True
        return False

    def _deliver(self, request: Request, response: bytes) -> None:
        """The version is chosen before any delay, so that purges overtake it."""
        rng = self._rng
        draw = rng.random()
        if draw >= ERRS + IS_CUT + STALLS + IS_SLOW:
            self._send_whole(response)
            return
        split = rng.choice([0, rng.randrange(len(response))])
        if draw < ERRS:
            self._count("origin errors")
            self._send(self._origin.error(request))
        elif draw < ERRS + IS_CUT:
            self._count("origin cuts")
            self._origin.causes.note_fault(request, OriginFault.CUT)
            self._send(response[:split])
            self._transport.close()
        elif draw < ERRS + IS_CUT + STALLS:
            self._count("origin stalls")
            self._send_in_two(request, response, split, rng.uniform(0.3, 1.5) * READ_TIMEOUT)
        else:
            self._origin.workload.delayed = request.host, URLS_BY_PATH[request.target]
            self._send_in_two(request, response, split, rng.expovariate(1 / 0.06))

    def _send_in_two(self, request: Request, response: bytes, split: int, pause: float) -> None:
        if pause > DELAY:
            self._origin.causes.note_fault(request, OriginFault.STALL, pause)
        self._send(response[:split])
        asyncio.get_running_loop().call_later(pause, self._send, response[split:])

    def _send_whole(self, response: bytes) -> None:
        def happens(hazard: Hazard, share: float) -> bool:
            return hazard in self._hazards and len(response) < SHORT and self._rng.random() < share

        if happens(Hazard.STRAY_BYTES, STRAY_BYTES):
            self._count("stray bytes")
            response += self._stray_bytes(0)
        elif happens(Hazard.STRAY_BYTES, LATE_BYTES):
            self._once_idle(self._write_late_bytes)
        elif happens(Hazard.IDLE_CLOSES, IDLE_CLOSE):
            self._once_idle(self._close_idle)
        self._send(response)

    def _stray_bytes(self, crossed_until: float) -> bytes:
        """A response among them may not be stored, so that one which crossed reaches one client."""
        response = head(f"{NO_STORE}Stray: {crossed_until}\r\n", status="404 Not Found")
        return self._rng.choice([response, response, response[:30], b"\r\n", b"more of a body"])

    def _is_quiet(self) -> bool:
        if self._socket.fileno() < 0:  # with TLS, connection_lost comes a turn later
            return False
        arrivals = select.poll()
        arrivals.register(self._socket, select.POLLIN)
        return not arrivals.poll(0)

    def _once_idle(self, act: Callable[[], None]) -> None:
        def act_if_quiet() -> None:
            if self._is_quiet() and not self._origin.writes.are_under_way(self._origin.site):
                act()

        self._idle_timer = asyncio.get_running_loop().call_later(
            self._rng.expovariate(1 / IDLE_TIME), act_if_quiet)

    def _stop_idling(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()

    def _write_late_bytes(self) -> None:
        self._count("late bytes")
        self._late_bytes_written = time.monotonic()
        self._send(self._stray_bytes(self._late_bytes_written))

    def _close_idle(self) -> None:
        self._count("idle TLS closes" if self._transport.get_extra_info("ssl_object")
                    else "idle closes")
        self._transport.close()
        # The transport would leave the socket open for a while, in which a write could begin.
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
