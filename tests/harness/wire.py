"""A strict reader of HTTP/1 messages, for both sides of larderd."""

import re
import select
import socket
import struct
from contextlib import suppress

from . import kernel
from .waiting import PATIENCE

TOKEN = r"[!#$%&'*+.^_`|~0-9A-Za-z-]+"
FIELD = re.compile(rf"({TOKEN}):[ \t]*([\t\x20-\x7e\x80-\xff]*)")
# Left alone, the kernel would buffer tens of megabytes for a peer that does not read.
SOCKET_BUFFER = 256 * 1024


class Cut(Exception):
    """The connection ended before the message did."""

    def __init__(self, reset):
        super().__init__("connection reset" if reset else "connection closed")
        self.reset = reset


class Malformed(AssertionError):
    """larderd sent something that it never should."""


def require(condition, fault):
    if not condition:
        raise Malformed(fault)
    return condition


def new_socket(family=socket.AF_INET):
    sock = socket.socket(family)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER)
    if family != socket.AF_UNIX:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


def header(*lines):
    return "".join(f"{line}\r\n" for line in (*lines, "")).encode("latin-1")


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


class Message:
    """Fields by name, in any letter case: message["ETag"] is the combined value, or None."""

    def __init__(self, fields):
        self.fields = fields
        self.body = b""

    def all(self, name):
        return [value for key, value in self.fields if key.lower() == name.lower()]

    def __getitem__(self, name):
        return ", ".join(self.all(name)) if self.all(name) else None

    @property
    def names(self):
        return {name.lower() for name, _ in self.fields}


class Wire:
    """One end of a connection."""

    def __init__(self, sock):
        sock.settimeout(PATIENCE)
        self.socket = sock
        self.unread = bytearray()

    def send(self, data):
        self.socket.sendall(data.encode("latin-1") if isinstance(data, str) else data)

    def send_until_stalled(self, data, larder):
        """Sends until larderd sleeps rather than take more. Returns the number of bytes sent."""
        view = memoryview(data)
        sent = 0
        while sent < len(data):
            if not self._writable():
                larder.settle()
                if not self._writable():
                    break
            sent += self.socket.send(view[sent:sent + SOCKET_BUFFER])
        return sent

    def _writable(self):
        poll = select.poll()
        poll.register(self.socket, select.POLLOUT)
        return poll.poll(0)

    @property
    def outbound(self):
        """Bytes sent that the peer has not yet read."""
        return kernel.queued(self.socket)[0]

    @property
    def inbound(self):
        """Bytes that the peer has sent and the test has not yet read."""
        return kernel.queued(self.socket)[1] + len(self.unread)

    def _receive(self):
        try:
            data = self.socket.recv(SOCKET_BUFFER)
        except ConnectionResetError:
            raise Cut(reset=True) from None
        if not data:
            raise Cut(reset=False)
        self.unread += data

    def _take(self, size):
        data = bytes(self.unread[:size])
        del self.unread[:size]
        return data

    def read_line(self):
        while (end := self.unread.find(b"\n")) < 0:
            self._receive()
        line = self._take(end + 1).decode("latin-1")
        require(line.endswith("\r\n"), f"bare LF after {line!r}")
        return line[:-2]

    def read_fields(self):
        matches = (require(FIELD.fullmatch(line), f"bad field {line!r}")
                   for line in iter(self.read_line, ""))
        return [(match[1], match[2].rstrip(" \t")) for match in matches]

    def sized(self, size):
        while size:
            if not self.unread:
                self._receive()
            piece = self._take(size)
            size -= len(piece)
            yield piece

    def chunked(self):
        while True:
            line = self.read_line()
            require(re.fullmatch("[0-9a-fA-F]+", line), f"bad chunk size {line!r}")
            if int(line, 16) == 0:
                break
            yield from self.sized(int(line, 16))
            require(self.read_line() == "", "a chunk is longer than its size")
        require(not self.read_fields(), "trailers were passed on")

    def until_closed(self):
        try:
            yield from self.sized(1 << 62)
        except Cut as cut:
            if cut.reset:
                raise

    def framed(self, message):
        """The pieces of the body that the fields of `message` declare, or None if they do not."""
        length, coding = message["Content-Length"], message["Transfer-Encoding"]
        if coding is not None:
            require(coding == "chunked" and length is None, f"bad framing in {message.fields}")
            return self.chunked()
        if length is not None:
            require(re.fullmatch("[0-9]+", length), f"bad length {length!r}")
            return self.sized(int(length))
        return None

    def closes(self):
        """Waits for the peer to act. True if it ends the connection with nothing more sent."""
        try:
            if not self.unread:
                self._receive()
        except Cut:
            return True
        return False

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)

    def close(self):
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # wakes a thread that is reading
        self.socket.close()

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()


class Body:
    """Reads a body bit by bit into message.body, which keeps what came before a Cut."""

    def __init__(self, message, pieces):
        self._message = message
        self._pieces = iter(pieces)
        self._data = bytearray()
        self._position = 0

    def read(self, size=None):
        """The next `size` bytes, or all the rest."""
        start = self._position
        try:
            while size is None or len(self._data) < start + size:
                piece = next(self._pieces, None)
                if piece is None:
                    break
                self._data += piece
        finally:
            self._message.body = bytes(self._data)
        data = self._message.body[start:None if size is None else start + size]
        self._position += len(data)
        return data
