"""The purges that a real MediaWiki sends when a page is edited."""

import pytest

from harness import HIT, HOST, SITE, Certificate, client_context
from harness.applications import MediaWiki

pytestmark = pytest.mark.xdist_group("purge_mediawiki")


@pytest.fixture(scope="module")
def wiki():
    with MediaWiki() as application:
        yield application


@pytest.mark.parametrize("title, target, scheme", [
    ("Plain", "/wiki/Plain", "https"),
    ("A* search (C++ café)", "/wiki/A*_search_(C%2B%2B_caf%C3%A9)", "http"),
], ids=["https-redirect", "star"])
def test_an_edit_is_seen_at_once(wiki, make_larder, tmp_path, title, target, scheme):
    larder = make_larder(wiki).set("server", listen_tls="127.0.0.1:0")
    certificate = Certificate(tmp_path, f"DNS:{HOST}")
    larder.set(SITE, purge_from="127.0.0.1", https_redirect="on" if scheme == "https" else "off",
               **certificate.settings).start()
    wiki.configure(f"""$wgServer = '{scheme}://{HOST}'; $wgInternalServer = 'http://{HOST}';
                       $wgCdnServers = ['{larder.addresses[0]}'];""")

    def read():
        return larder.connect_tls(client_context(certificate)).ask(target)

    wiki.edit(title, "The first draft")
    assert b"The first draft" in read().body and read().cache == HIT
    wiki.edit(title, "The second draft")
    assert b"The second draft" in read().body
