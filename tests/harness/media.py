"""An origin's large file, whose bytes are made up from their offset, and replies cut from one."""

import email
import random
import re

PERIOD = 65521  # a prime, so that no slice looks like another


class File:
    """An answer: the file, or the first range of it that is asked for."""

    def __init__(self, length, *fields, version=1, chunked=False):
        self.length = length
        self.fields = (*fields, "Content-Type: video/mp4")
        self.chunked = chunked
        self._pattern = random.Random(version).randbytes(PERIOD)

    def __getitem__(self, where):
        start, end, _ = where.indices(self.length)
        skip = start % PERIOD
        return (self._pattern * ((skip + end - start) // PERIOD + 1))[skip:skip + end - start]

    def part(self, first, last):
        """What `seen` gives for a range of it."""
        return 206, f"bytes {first}-{last}/{self.length}", self[first:last + 1]

    def __call__(self, request):
        if f"ETag: {request['If-None-Match']}" in self.fields:
            return request.respond(*self.fields, status=304)
        asked = re.match(r"bytes=(\d+)-(\d*)", request["Range"] or "")
        if not asked:
            return request.respond(*self.fields, body=self[:])
        first, last = int(asked[1]), min(int(asked[2] or self.length), self.length - 1)
        if first > last:
            return request.respond(f"Content-Range: bytes */{self.length}", status=416)
        status, content_range, body = self.part(first, last)
        request.respond(*self.fields, f"Content-Range: {content_range}", status=status, body=body,
                        chunked=self.chunked)


def seen(response):
    return response.status, response["Content-Range"], response.body


def parts(response):
    """Each part of a multipart reply: its type, and what `seen` would give."""
    assert response["Content-Type"].startswith("multipart/byteranges; boundary=")
    message = email.message_from_bytes(
        f"Content-Type: {response['Content-Type']}\r\n\r\n".encode() + response.body)
    assert not message.defects
    return [(piece["Content-Type"], (206, piece["Content-Range"], piece.get_payload(decode=True)))
            for piece in message.get_payload()]
