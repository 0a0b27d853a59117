"""An HTTP/2 connection, which several clients share for requests that have no body."""

import asyncio
from contextlib import suppress
from typing import Any, NamedTuple

from h2 import events  # type: ignore[import]
from h2.config import H2Configuration  # type: ignore[import]
from h2.connection import H2Connection  # type: ignore[import]
from h2.exceptions import ProtocolError, StreamClosedError  # type: ignore[import]

from toolkit.consistency.messages import ClientConnection, Reply, Request
from toolkit.http1 import add_field

CANCEL = 8


class Stream(NamedTuple):
    pending: asyncio.Future[Reply]
    reply: Reply
    reads_from: float  # the time before which its window stays as it is


class Http2(ClientConnection):
    def __init__(self, scheme: str) -> None:
        self._scheme = scheme
        self._loop = asyncio.get_running_loop()
        self._streams: dict[int, Stream] = {}
        self._session = H2Connection(H2Configuration(
            header_encoding="latin-1", validate_outbound_headers=False,
            normalize_outbound_headers=False))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._session.initiate_connection()
        self._session.increment_flow_control_window(1 << 30)
        self._flush()

    def _flush(self) -> None:
        if (output := self._session.data_to_send()) and self.is_open:
            self._transport.write(output)

    def ask(self, request: Request) -> asyncio.Future[Reply]:
        number = self._session.get_next_available_stream_id()
        stream = Stream(self._loop.create_future(), Reply(), self._loop.time() + request.read_delay)
        self._streams[number] = stream
        self._session.send_headers(number, [
            (":method", request.method), (":scheme", self._scheme), (":authority", request.host),
            (":path", request.target), *request.fields.items()], end_stream=True)
        self._flush()
        return stream.pending

    def hang_up(self, pending: asyncio.Future[Reply]) -> None:
        for number in [each for each in self._streams if self._streams[each].pending is pending]:
            self._session.reset_stream(number, CANCEL)
            self._answer(number)
        self._flush()

    def _answer_all(self) -> None:
        for number in list(self._streams):
            self._answer(number)

    def _answer(self, number: int) -> None:
        stream = self._streams.pop(number)
        if not stream.pending.done():
            stream.pending.set_result(stream.reply)

    def data_received(self, data: bytes) -> None:
        try:
            for event in self._session.receive_data(data):
                self._take(event)
        except ProtocolError as error:
            # h2 takes no frame after a GOAWAY, though a node that is stopping may send some.
            if "in state ConnectionState.CLOSED" not in str(error):
                for stream in self._streams.values():
                    stream.reply.garbled = repr(error)
            self.close()
        self._flush()

    def _take(self, event: Any) -> None:
        if isinstance(event, events.ConnectionTerminated):
            self.close()
        elif not (stream := self._streams.get(getattr(event, "stream_id", 0))):
            return
        elif isinstance(event, events.ResponseReceived):
            for name, value in event.headers:
                add_field(stream.reply.fields, name, value)
            stream.reply.status = int(stream.reply.fields[":status"])
        elif isinstance(event, events.DataReceived):
            stream.reply.body += event.data
            self._loop.call_at(stream.reads_from, self._make_room, event)
        elif isinstance(event, (events.StreamEnded, events.StreamReset)):
            stream.reply.whole = isinstance(event, events.StreamEnded)
            self._answer(event.stream_id)

    def _make_room(self, event: Any) -> None:
        if self.is_open:
            with suppress(StreamClosedError):
                self._session.acknowledge_received_data(event.flow_controlled_length,
                                                        event.stream_id)
            self._flush()
