"""An origin that answers as the test scripts it, and records what it is asked."""

import queue
import re
import socket
import ssl
import threading
from contextlib import suppress
from http.client import responses

from .waiting import PATIENCE, eventually
from .wire import TOKEN, Body, Cut, Message, Wire, chunk, header, new_socket, require

REQUEST_LINE = re.compile(rf"({TOKEN}) ([^\x00-\x20\x7f]+) HTTP/(1\.[01])")


def reply(*fields, **options):
    """An answer: a whole response, with the arguments of Request.respond."""
    return lambda request: request.respond(*fields, **options)


def raw(data, close=False):
    """An answer: exactly these bytes."""
    def answer(request):
        request.read()
        request.wire.send(data)
        if close:
            request.hang_up()
        request.done.set()
    return answer


def hang_up(request):
    """An answer: the connection closes once the request has been read."""
    request.read()
    request.hang_up()


def reset(request):
    """An answer: the connection is reset once the request has been read."""
    request.read()
    request.reset()


def hold(request):
    """An answer: none yet. The test takes the request from Origin.held and answers it."""
    request.origin.holding.put(request)


class Request(Message):
    """A request that reached the origin, and the means to answer it."""

    def __init__(self, origin, wire):
        line = wire.read_line()
        match = require(REQUEST_LINE.fullmatch(line), f"bad request line {line[:200]!r}")
        self.method, self.target, self.version = match.groups()
        super().__init__(wire.read_fields())
        require(len(self.all("Host")) == 1, f"not one Host in {self.fields}")
        self.origin = origin
        self.wire = wire
        self.read = Body(self, wire.framed(self) or ()).read
        self.done = threading.Event()
        self._chunked = False

    def __repr__(self):
        return f"<{self.method} {self.target} {self.fields}>"

    def respond(self, *fields, status=200, body=b"one", chunked=False):
        """Reads the rest of the request, and sends a whole response in one write."""
        self.read()
        if status in (204, 304):
            data = self._header(status, *fields)
        else:
            data = self._header(status, *fields, self._framing(None if chunked else len(body)))
            if self.method != "HEAD":
                data += (body and chunk(body)) + chunk(b"") if chunked else body
        self.wire.send(data)
        self.done.set()

    def interim(self, status, *fields):
        self.wire.send(self._header(status, *fields))

    def begin(self, *fields, status=200, length=None):
        """Sends a response's header. With no length the body is chunked."""
        self.wire.send(self._header(status, *fields, self._framing(length)))

    def send(self, data):
        self.wire.send(chunk(data) if self._chunked else data)

    def end(self, data=b""):
        if data:
            self.send(data)
        self.send(b"")
        self.done.set()

    def hang_up(self):
        self.wire.close()
        self.done.set()

    def reset(self):
        self.wire.reset()
        self.done.set()

    def _framing(self, length):
        self._chunked = length is None
        return "Transfer-Encoding: chunked" if self._chunked else f"Content-Length: {length}"

    @staticmethod
    def _header(status, *fields):
        return header(f"HTTP/1.1 {status} {responses.get(status, 'Unknown')}", *fields)


class Origin:
    """Listens on a free loopback port, with TLS if given a Certificate, or on a unix socket.

    With a greeting it speaks no HTTP: it sends that on each connection, and then nothing.
    """

    def __init__(self, certificate=None, unix=None, greeting=None, address=("127.0.0.1", 0)):
        self.requests = []
        self.connections = []
        self.holding = queue.Queue()
        self._scripts = {None: [reply()]}
        self._greeting = greeting
        self._faults = []
        self._lock = threading.Lock()
        self._tls = certificate and certificate.server_context()
        self._listener = new_socket(socket.AF_UNIX if unix else socket.AF_INET)
        # Keeps the port after stop(), so that larderd is refused and reaches no other program.
        self._reservation = socket.socket()
        if unix:
            self._listener.bind(str(unix))
            self.url = f"unix:{unix}"
        else:
            for sock in self._reservation, self._listener:
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._reservation.bind(address)
            self._listener.bind(self._reservation.getsockname())
            self.port = self._listener.getsockname()[1]
            self.authority = f"{address[0]}:{self.port}"
            self.url = f"{'https' if certificate else 'http'}://{self.authority}"
        self._listener.listen(512)
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def on(self, path, *answers):
        """Gives the answers in turn to requests for `path` with any query. The last repeats.

        An answer is a function of a Request. The path None stands for all that have no script,
        and starts with a 200 that has no lifetime.
        """
        with self._lock:
            self._scripts[path] = list(answers)

    def held(self):
        """Waits for the next request that was answered with `hold`."""
        try:
            return self.holding.get(timeout=PATIENCE)
        except queue.Empty:
            raise TimeoutError(f"no request came to be held; saw {self.requests}") from None

    def wait_for(self, count):
        eventually(lambda: self.count >= count, f"{count} requests at the origin")

    @property
    def count(self):
        return len(self.requests)

    @property
    def last(self):
        return self.requests[-1]

    def hang_up(self):
        """Closes every connection."""
        for wire in self.connections:
            wire.close()
        for request in self.requests:
            request.done.set()

    def stop(self):
        """Closes every connection and refuses new ones."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        self.hang_up()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        self._reservation.close()
        if self._faults:
            raise self._faults[0]

    def _accept(self):
        with suppress(OSError):
            while True:
                sock = self._listener.accept()[0]
                if self._tls:
                    sock = self._tls.wrap_socket(sock, True, do_handshake_on_connect=False)
                self.connections.append(wire := Wire(sock))
                threading.Thread(target=self._serve, args=(wire,), daemon=True).start()

    def _serve(self, wire):
        try:
            if self._greeting is not None:
                return wire.send(self._greeting)
            if isinstance(wire.socket, ssl.SSLSocket):
                wire.socket.do_handshake()
            while True:
                request = Request(self, wire)
                self._record(request)(request)
                request.done.wait()
                request.read()
        except (Cut, OSError):
            pass
        except Exception as fault:
            if wire.socket.fileno() >= 0:
                self._faults.append(fault)
        wire.close()

    def _record(self, request):
        """Returns the answer that is due."""
        with self._lock:
            self.requests.append(request)
            script = self._scripts.get(request.target.partition("?")[0], self._scripts[None])
            return script.pop(0) if len(script) > 1 else script[0]
