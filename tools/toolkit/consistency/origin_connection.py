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
from typing import cast

from toolkit.consistency.causes import DELAY, Mishap
from toolkit.consistency.content import KB, URLS_BY_PATH
from toolkit.consistency.hazards import Hazard, Hazards
from toolkit.consistency.messages import Request, parse_head
from toolkit.consistency.origin import Origin, bare

READ_TIMEOUT = 1

# The share of responses that meet each fate.
ERRS, IS_CUT, STALLS, IS_SLOW = 0.012, 0.012, 0.002, 0.1
# The share of short ones that each of these follows, and the mean seconds until the last two.
STRAY_BYTES, LATE_BYTES, IDLE_CLOSE = 0.05, 0.2, 0.15
IDLE_TIME = 0.01
# The share of reads and of PUTs that find their kept connection closing.
CROSSES = {"GET": 0.01, "HEAD": 0.01, "PUT": 0.2}

# A response of this size leaves in one TLS record, and nothing that follows it waits in a buffer.
SHORT = 15 * KB
LONGEST_REPEATABLE = 64 * KB


class OriginConnection(asyncio.Protocol):
    def __init__(self, origin: Origin, hazards: Hazards) -> None:
        self._origin, self._dice, self._count = origin, origin.dice, origin.tally.count
        self._hazards = hazards
        self._input = b""
        self._is_kept = False
        self._idle_timer: asyncio.TimerHandle | None = None
        self._late_bytes_written = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket = transport.get_extra_info("socket")

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_idling()

    def data_received(self, data: bytes) -> None:
        self._stop_idling()
        self._input += data
        head, complete, rest = self._input.partition(b"\r\n\r\n")
        if not complete:
            return
        (method, target, _), fields = parse_head(head)
        length = int(fields.get("content-length", 0))
        if len(rest) < length:
            return
        self._input = rest[length:]
        self._take(Request(method, self._origin.site, target, fields, rest[:length]))
        self._is_kept = True

    def _take(self, request: Request) -> None:
        self._count("origin requests")
        if self._transport.get_extra_info("ssl_object"):
            self._count("origin requests over TLS")
        if request.began < self._late_bytes_written:
            self._count("requests that crossed late bytes")
            self._origin.causes.note_mishap(request, Mishap.CUT)
            self._transport.close()
        elif self._closes_on(request):
            self._count("crossing closes")
            self._transport.close()
        else:
            self._deliver(request, self._origin.answer(request))

    def _closes_on(self, request: Request) -> bool:
        """As if it had just been found idle. That excuses nothing, so a request meets it once."""
        closed_on = self._origin.closed_on
        if (Hazard.CROSSING_CLOSES in self._hazards and self._is_kept
                and len(request.body) < LONGEST_REPEATABLE and request.began not in closed_on
                and self._dice.random() < CROSSES.get(request.method, 0)):
            closed_on.add(request.began)
            return True
        return False

    def _deliver(self, request: Request, response: bytes) -> None:
        """The version is chosen before any delay, so that purges overtake it."""
        dice = self._dice
        fate = dice.random()
        if fate >= ERRS + IS_CUT + STALLS + IS_SLOW:
            self._send_whole(response)
            return
        split = dice.choice([0, dice.randrange(len(response))])
        if fate < ERRS:
            self._count("origin errors")
            self._send(self._origin.error(request))
        elif fate < ERRS + IS_CUT:
            self._count("origin cuts")
            self._origin.causes.note_mishap(request, Mishap.CUT)
            self._send(response[:split])
            self._transport.close()
        elif fate < ERRS + IS_CUT + STALLS:
            self._count("origin stalls")
            self._send_in_two(request, response, split, dice.uniform(0.3, 1.5) * READ_TIMEOUT)
        else:
            self._origin.fashion.delayed = request.host, URLS_BY_PATH[request.target]
            self._send_in_two(request, response, split, dice.expovariate(1 / 0.06))

    def _send_in_two(self, request: Request, response: bytes, split: int, pause: float) -> None:
        if pause > DELAY:
            self._origin.causes.note_mishap(request, Mishap.STALL, pause)
        self._send(response[:split])
        asyncio.get_running_loop().call_later(pause, self._send, response[split:])

    def _send_whole(self, response: bytes) -> None:
        def befalls(hazard: Hazard, share: float) -> bool:
            return hazard in self._hazards and len(response) < SHORT and self._dice.random() < share

        if befalls(Hazard.STRAY_BYTES, STRAY_BYTES):
            self._count("stray bytes")
            response += self._stray_bytes(0)
        elif befalls(Hazard.STRAY_BYTES, LATE_BYTES):
            self._once_idle(self._write_late_bytes)
        elif befalls(Hazard.IDLE_CLOSES, IDLE_CLOSE):
            self._once_idle(self._close_idle)
        self._send(response)

    def _stray_bytes(self, crossed_until: float) -> bytes:
        """A response among them may not be stored, so that one which crossed reaches one client."""
        response = bare("404 Not Found", f"Cache-Control: no-store\r\nStray: {crossed_until}")
        return self._dice.choice([response, response, response[:30], b"\r\n", b"more of a body"])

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
            self._dice.expovariate(1 / IDLE_TIME), act_if_quiet)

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
