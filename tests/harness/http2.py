"""A client's HTTP/2 connection. It reads only when the test waits for something."""

from collections import deque
from functools import partial
from contextlib import suppress

import h2.config
import h2.connection
import h2.events
from h2.errors import ErrorCodes
from h2.settings import SettingCodes, Settings

from .response import Response
from .wire import SOCKET_BUFFER, Body, Cut, Wire, require

CONNECTION_FIELDS = {"connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"}
LARGEST_WINDOW = 2**31 - 1


class Machine(h2.connection.H2Connection):
    """h2 takes any GOAWAY for the end, though streams up to the one that it names go on."""

    def __init__(self, config):
        super().__init__(config)
        # Python's Huffman coder takes seconds over a large field. Real clients cover that coding.
        self.encoder.encode = partial(self.encoder.encode, huffman=False)

    def _receive_goaway_frame(self, frame):
        event = h2.events.ConnectionTerminated()
        event.error_code, event.last_stream_id = frame.error_code, frame.last_stream_id
        return [], [event]


class Stream:
    """One request and its response."""

    def __init__(self, connection, number):
        self.connection = connection
        self.number = number
        self.events = deque()
        self.error = None  # the code in its RST_STREAM
        self.acknowledges = True  # whether reading opens the window again

    def send(self, data, end=False):
        """Sends part of the body, waiting for room in the windows."""
        data = memoryview(data)
        while self.error is None and (data := data[self.send_what_fits(data):]):
            self.connection.receive()
        if end and self.error is None:
            self.connection.machine.end_stream(self.number)
            self.connection.flush()

    def send_what_fits(self, data):
        machine = self.connection.machine
        size = max(0, min(len(data), machine.local_flow_control_window(self.number)))
        for start in range(0, size, step := machine.max_outbound_frame_size):
            machine.send_data(self.number, bytes(data[start:min(start + step, size)]))
        self.connection.flush()
        return size

    def cancel(self):
        self.connection.machine.reset_stream(self.number, ErrorCodes.CANCEL)
        self.connection.flush()

    def wait_for_reset(self):
        self.connection.wait_until(lambda: self.error is not None)
        return self.error

    def _next_event(self):
        self.connection.wait_until(lambda: self.events or self.error is not None)
        if not self.events:
            raise Cut(reset=True)
        return self.events.popleft()

    def next_head(self):
        """The next status and fields, whether interim or final."""
        (name, status), *fields = ((name.decode("latin-1"), value.decode("latin-1"))
                                   for name, value in self._next_event().headers)
        require(name == ":status", f"{name} comes before :status")
        for name, _ in fields:
            require(name == name.lower() and name not in CONNECTION_FIELDS, f"bad field {name}")
        return Response(int(status), fields)

    def head(self):
        """The final response's header. Its read() gives the body."""
        interim = []
        while (response := self.next_head()).status < 200:
            interim.append(response)
        response.interim = interim
        response.check()
        response.read = Body(response, self._pieces()).read
        return response

    def _pieces(self):
        while not isinstance(event := self._next_event(), h2.events.StreamEnded):
            require(isinstance(event, h2.events.DataReceived), f"{event} inside a body")
            if self.acknowledges:
                self.connection.machine.acknowledge_received_data(len(event.data), self.number)
                self.connection.flush()
            yield event.data

    def response(self):
        response = self.head()
        response.read()
        return response


class Http2Connection(Wire):
    """`window` is how much of each response may be on its way unread."""

    def __init__(self, sock, host, scheme="http", window=SOCKET_BUFFER):
        super().__init__(sock)
        self.host = host
        self.scheme = scheme
        self.streams = {}
        self.goaways = []  # as (code, last stream)
        self.pongs = 0
        self.answers = True  # whether SETTINGS and PING are acknowledged
        # What goes out is the test's business, and next_head checks what comes in.
        self.machine = Machine(h2.config.H2Configuration(
            validate_outbound_headers=False, normalize_outbound_headers=False,
            validate_inbound_headers=False, normalize_inbound_headers=False))
        self.machine.local_settings = Settings(initial_values={
            SettingCodes.INITIAL_WINDOW_SIZE: window, SettingCodes.ENABLE_PUSH: 0})
        self.machine.decoder.max_header_list_size = LARGEST_WINDOW
        self.machine.initiate_connection()
        self.machine.increment_flow_control_window(LARGEST_WINDOW // 2)

    def flush(self):
        # larderd may have said all that it had to, and closed. Reading shows that.
        with suppress(BrokenPipeError, ConnectionResetError):
            self.send(self.machine.data_to_send())

    def receive(self):
        self.flush()
        self._receive()
        for event in self.machine.receive_data(self._take(len(self.unread))):
            self._note(event)
        if not self.answers:
            self.machine.clear_outbound_data_buffer()
        self.flush()

    def _note(self, event):
        if isinstance(event, h2.events.ConnectionTerminated):
            self.goaways.append((event.error_code, event.last_stream_id))
        elif isinstance(event, h2.events.PingAckReceived):
            self.pongs += 1
        elif stream := self.streams.get(getattr(event, "stream_id", 0)):
            if isinstance(event, h2.events.StreamReset):
                stream.error = event.error_code
            elif not isinstance(event, h2.events.WindowUpdated):
                stream.events.append(event)

    def wait_until(self, condition):
        while not condition():
            self.receive()

    def ping(self):
        """Waits until larderd has read all that was sent before."""
        expected = self.pongs + 1
        self.machine.ping(b"are you?")
        self.wait_until(lambda: self.pongs >= expected)

    def wait_for_end(self):
        """Reads until larderd closes. Returns the code in its last GOAWAY, or None."""
        with suppress(Cut):
            self.wait_until(lambda: False)
        return self.goaways[-1][0] if self.goaways else None

    def head_of(self, target, *fields, method="GET"):
        """Names and values for fields written as lines. Host becomes :authority."""
        pairs = [(name.lower(), value.strip(" \t"))
                 for name, _, value in (field.partition(":") for field in fields)]
        host = next((value for name, value in pairs if name == "host"), self.host)
        return [(":method", method), (":scheme", self.scheme), (":authority", host),
                (":path", target), *(pair for pair in pairs if pair[0] != "host")]

    def open(self, head, end=True):
        """Queues a request with exactly these names and values, to go out with the next flush."""
        number = self.machine.get_next_available_stream_id()
        encoded = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in head]
        self.machine.send_headers(number, encoded, end)
        self.streams[number] = Stream(self, number)
        return self.streams[number]

    def begin(self, target, *fields, method="POST"):
        """Starts a request whose body the test goes on to send."""
        stream = self.open(self.head_of(target, *fields, method=method), end=False)
        self.flush()
        return stream

    def request(self, target, *fields, method="GET", body=None):
        if body is not None:
            fields = (*fields, f"Content-Length: {len(body)}")
        stream = self.open(self.head_of(target, *fields, method=method), end=not body)
        if body:
            stream.send(body, end=True)
        self.flush()
        return stream

    def ask(self, target, *fields, **options):
        return self.request(target, *fields, **options).response()
