"""A TCP relay on loopback that loses the requests or the answers that a test picks."""

import select
import socket
import threading
from contextlib import suppress


class Lossy:
    def __init__(self, address):
        host, port = address.split(":")
        self._server = host, int(port)
        self._marker = None
        self._losses = []
        self.count = 0  # of the requests that had the marker
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def lose(self, marker, *losses, meanwhile=lambda: None):
        """Closes the connections of the next requests that have `marker` in them.

        Each of `losses` is "request" or "answer". `meanwhile` runs just before the closing.
        """
        self._marker, self._losses, self._meanwhile = marker.encode(), list(losses), meanwhile

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(self._server) as server:
            loss = None
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(1 << 20)):
                    return
                if source is client and self._marker and self._marker in data:
                    self.count += 1
                    loss = self._losses.pop(0) if self._losses else None
                if loss == ("request" if source is client else "answer"):
                    return self._meanwhile()
                (server if source is client else client).sendall(data)
