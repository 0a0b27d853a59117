"""The demo: a small origin with three sites, and Larder's settings for them."""

import hashlib
import html
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import formatdate
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SHORT_LIFETIME = 5
STARTED = formatdate(time.time(), usegmt=True)


@dataclass(frozen=True)
class Page:
    site: str
    path: str
    cache_control: str
    lesson: str


# Browsers and curl take any name under .localhost for this machine.
SETTINGS = """\
[defaults]
origin = {origin}

[site news]
hosts = news.localhost, *

[site shop]
hosts = shop.localhost

[site shop /static/*]
ttl = 7d

[site wiki]
hosts = wiki.localhost
coherence = validate
"""

PAGES = [
    Page("news", "/", f"max-age={SHORT_LIFETIME}",
         f"A miss, then hits; after {SHORT_LIFETIME} seconds, a 304 renews it"),
    Page("shop", "/", "max-age=60", "Another site, kept for a minute"),
    Page("shop", "/static/catalogue", "max-age=60", "Kept for a week by a setting for its path"),
    Page("shop", "/cart", "private", "Private, so never stored"),
    Page("wiki", "/", "max-age=60", "Stored, but checked with the origin at every use"),
]


def find_page(host: str, target: str) -> Page | None:
    site = host.lower().partition(".localhost")[0]
    if all(page.site != site for page in PAGES):
        site = PAGES[0].site
    path = target.partition("?")[0]
    return next((page for page in PAGES if (page.site, page.path) == (site, path)), None)


def render(page: Page) -> bytes:
    title = html.escape(f"Larder demo: {page.site} {page.path}")
    return (
        f"<!doctype html>\n<title>{title}</title>\n<h1>{title}</h1>\n"
        f"<p>{html.escape(page.lesson)}. The Cache-Status header tells what happened.</p>\n"
    ).encode()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        page = find_page(self.headers.get("Host", ""), self.path)
        if not page:
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        body = render(page)
        etag = f'"{hashlib.sha256(body).hexdigest()[:12]}"'
        unchanged = self.is_unchanged(etag)
        self.send_response(HTTPStatus.NOT_MODIFIED if unchanged else HTTPStatus.OK)
        self.send_header("Cache-Control", page.cache_control)
        self.send_header("ETag", etag)
        self.send_header("Last-Modified", STARTED)
        if not unchanged:
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if not unchanged and self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def is_unchanged(self, etag: str) -> bool:
        if "If-None-Match" in self.headers:
            return etag in self.headers["If-None-Match"]
        return bool(self.headers["If-Modified-Since"] == STARTED)

    def log_message(self, format: str, *arguments: object) -> None:
        """Larder's access log already shows every request."""


@contextmanager
def origin() -> Iterator[str]:
    """Serves the pages for the length of a with block, and gives their URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
