"""A client for tests that do not care which protocol carries their requests."""

from functools import partial

from .waiting import eventually


class Call:
    """A request under way. Nothing is read until the test asks, so it is also a slow client."""

    def __init__(self, connection, read_head):
        self._connection = connection
        self._read_head = read_head
        self._response = None

    def head(self):
        """Waits for the response's header."""
        self._response = self._response or self._read_head()
        return self._response

    def read(self, size):
        """Waits for the next `size` bytes of the body."""
        return self.head().read(size)

    def finish(self):
        """Waits for the whole response. Raises Cut if it is visibly incomplete."""
        self.head().read()
        self.leave()
        return self._response

    def leave(self):
        self._connection.reset()

    def wait_until_read(self):
        eventually(lambda: self._connection.outbound == 0, "larderd to read the request")


class Client:
    """Each request has its own connection, so that a scenario spreads over the workers.

    Fields are written as lines, "Range: bytes=0-1". Host is the default site's unless given.
    """

    def __init__(self, larder):
        self._larder = larder

    def start(self, target, *fields, method="GET", body=None):
        if self._larder.protocol == "HTTP/2.0":
            connection = self._larder.connect_http2()
            stream = connection.request(target, *fields, method=method, body=body)
            return Call(connection, stream.head)
        connection = self._larder.connect()
        connection.request(target, *fields, method=method, body=body)
        return Call(connection, partial(connection.head, method))

    def join(self, target, *fields, **options):
        """Starts a request that must wait, and returns once larderd has done all it can with it."""
        return self.join_all(1, target, *fields, **options)[0]

    def join_all(self, count, target, *fields, **options):
        calls = [self.start(target, *fields, **options) for _ in range(count)]
        for call in calls:
            call.wait_until_read()
        self._larder.settle()
        return calls

    def request(self, method, target, *fields, body=None):
        return self.start(target, *fields, method=method, body=body).finish()

    def get(self, target, *fields):
        return self.request("GET", target, *fields)

    def head(self, target, *fields):
        return self.request("HEAD", target, *fields)

    def post(self, target, *fields, body=b"form"):
        return self.request("POST", target, *fields, body=body)
