"""TLS on the clients' side: certificates, handshakes, resumption and the redirect to https."""

import socket
import ssl
import subprocess

import pytest

from harness import (FRESH, HIT, HOST, MB, SITE, STORED, Certificate, client_context, digest, hold,
                     noise, reply, server, site)
from harness.http1 import open_socket

BLOG = "blog.example"
TLS12, TLS13 = ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3
both_versions = pytest.mark.parametrize("version", [TLS12, TLS13], ids=["1.2", "1.3"])
both_protocols = pytest.mark.parametrize("alpn", ["http/1.1", "h2"])


@pytest.fixture
def shop(tmp_path):
    return Certificate(tmp_path / "shop", f"DNS:{HOST},DNS:*.{HOST}")


@pytest.fixture
def blog(tmp_path):
    return Certificate(tmp_path / "blog", f"DNS:{BLOG}")


@pytest.fixture
def unstarted(make_larder, origin, shop, blog):
    return (make_larder(origin).set("server", listen_tls="127.0.0.1:0").set(SITE, **shop.settings)
            .set("site blog", hosts=BLOG, origin=origin.url, **blog.settings))


@pytest.fixture
def larder(unstarted):
    return unstarted.start()


def presented(larder, name):
    return larder.connect_tls(client_context(), name).socket.getpeercert(binary_form=True)


def openssl(*arguments):
    subprocess.run(["openssl", *arguments], check=True, capture_output=True)


@both_versions
@both_protocols
def test_bodies_pass_both_ways(origin, larder, shop, version, alpn):
    body = noise(3 * MB + 1)
    origin.on(None, reply(FRESH, body=body))
    connection = larder.connect_tls(client_context(shop, protocols=[alpn], version=version))
    assert connection.socket.selected_alpn_protocol() == alpn
    for expected in STORED, HIT:
        response = connection.ask("/a")
        assert (response.cache, digest(response.body)) == (expected, digest(body))
    assert connection.ask("/b", method="PUT", body=body).status == 200
    assert digest(origin.last.body) == digest(body)
    assert origin.last["X-Forwarded-Proto"] == "https"


def test_slow_reader_gets_every_byte_before_the_close(origin, larder, shop):
    body = noise(12 * MB)
    origin.on("/a", reply(FRESH, body=body))
    larder.connect_tls(client_context(shop)).ask("/a")
    connection = larder.connect_tls(client_context(shop))
    connection.request("/a", "Connection: close")
    larder.settle()
    assert digest(connection.response().body) == digest(body)


def test_small_hit_is_one_record(origin, larder, shop):
    origin.on("/a", reply(FRESH, body=noise(1024)))
    connection = larder.connect_tls(client_context(shop))
    connection.ask("/a")
    connection.request("/a")
    assert connection.socket.recv(65536).endswith(noise(1024))  # recv gives one record at most


def test_pipelined_requests_in_one_segment_are_all_answered(larder, shop):
    connection = larder.connect_tls(client_context(shop))
    with larder.paused():
        for number in range(40):
            connection.request(f"/{number}", "X-Padding: " + "x" * 1000)
    assert {connection.response().status for _ in range(40)} == {200}


@pytest.mark.parametrize("whole", [True, False])
def test_close_notify_tells_a_whole_body_from_a_cut_one(origin, larder, shop, whole):
    origin.on("/a", hold)
    context = client_context(shop)
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    connection = larder.connect_tls(context)
    connection.socket.suppress_ragged_eofs = False
    connection.request("/a", version="1.0")
    (fetch := origin.held()).begin()
    connection.head()
    if whole:
        fetch.end()
        assert connection.socket.recv(1) == b""
    else:
        fetch.hang_up()
        with pytest.raises((ssl.SSLError, ConnectionResetError)):
            connection.socket.recv(1)


def test_protocol_is_chosen_by_alpn(larder):
    def chosen(*offers):
        connection = larder.connect_tls(client_context(protocols=offers))
        assert connection.ask("/a").status == 200
        return connection.socket.selected_alpn_protocol()

    assert (chosen("http/1.1", "h2"), chosen("http/1.1"), chosen()) == ("h2", "http/1.1", None)
    with pytest.raises(ssl.SSLError, match="no application protocol"):
        chosen("ftp")
    larder.set("server", http2="off").reload()
    assert chosen("h2", "http/1.1") == "http/1.1"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_old_versions_and_weak_ciphers_are_refused(larder):
    old = client_context(version=ssl.TLSVersion.TLSv1_1)
    old.set_ciphers("ALL:@SECLEVEL=0")
    with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"):
        larder.connect_tls(old)
    weak = client_context(version=TLS12)
    weak.set_ciphers("ECDHE-ECDSA-AES128-SHA256")
    with pytest.raises(ssl.SSLError, match="HANDSHAKE_FAILURE"):
        larder.connect_tls(weak)


@server(header_timeout="200ms")
@pytest.mark.parametrize("sent", [b"", b"\x16\x03\x01\x02\x00\x01", b"GET / HTTP/1.1\r\n\r\n"])
def test_stalled_or_false_handshake_is_closed(larder, sent):
    with open_socket(larder.tls_addresses[0]) as sock:
        sock.sendall(sent)
        assert not sock.recv(4096).startswith(b"HTTP")


@both_protocols
@server(max_connections=1)
def test_client_past_max_connections_is_told_so(origin, larder, alpn):
    origin.on("/slow", hold)
    larder.connect().request("/slow")
    origin.held()
    connection = larder.connect_tls(client_context(protocols=[alpn]))
    assert connection.ask("/a").error == (503, "too-many-connections")
    assert connection.wait_for_end() == 0 if alpn == "h2" else connection.closes()


def test_certificate_follows_the_name(unstarted, origin, shop, blog):
    larder = unstarted.set("site bare", origin=origin.url).start()
    assert presented(larder, BLOG) == presented(larder, "BLOG.example.") == blog.der
    for name in HOST, None, "other.example", "bare":
        assert presented(larder, name) == shop.der
    larder.set("site blog", hosts=f"{BLOG}, *").reload()
    assert presented(larder, None) == presented(larder, "other.example") == blog.der


def test_chain_is_sent_and_the_key_may_share_its_file(unstarted, tmp_path):
    root, middle, leaf = (Certificate(tmp_path / name, f"DNS:{HOST}")
                          for name in ("root", "middle", "leaf"))
    (extensions := tmp_path / "extensions").write_text(
        f"basicConstraints=CA:TRUE\nsubjectAltName=DNS:{HOST}\n")
    for child, parent in (middle, root), (leaf, middle):
        openssl("x509", "-in", child.path, "-CA", parent.path, "-CAkey", parent.key,
                "-extfile", extensions, "-clrext", "-out", child.path)
    (both := tmp_path / "both.pem").write_text(
        "".join(path.read_text() for path in (leaf.key, leaf.path, middle.path)))
    larder = unstarted.set(SITE, tls_cert=both, tls_key=None).start()
    assert larder.connect_tls(client_context(root)).ask("/a").status == 200


@both_protocols
def test_host_must_belong_with_the_certificate(unstarted, origin, shop, alpn):
    unstarted.set("site images", hosts=f"img.{HOST}", origin=origin.url, **shop.settings)
    larder = unstarted.set("site bare", origin=origin.url).start()
    context = client_context(protocols=[alpn])
    connection = larder.connect_tls(context)
    assert connection.ask("/a", f"Host: {BLOG}").error == (421, "wrong-certificate")
    assert connection.ask("/a", "Host: bare").error == (421, "no-certificate")
    assert origin.count == 0
    assert connection.ask("/a", f"Host: img.{HOST}").status == 200
    assert larder.connect_tls(context, None).ask("/a", f"Host: {BLOG}").status == 200


@both_versions
def test_sessions_resume_on_any_worker_and_after_a_reload(larder, version):
    context = client_context(version=version)

    def visit(session, name=HOST):
        connection = larder.connect_tls(context, name, session)
        assert connection.ask("/a").status == 200
        return connection.socket

    sock = visit(None)
    assert not sock.session_reused
    for turn in range(20):
        if turn == 10:
            larder.reload()
        sock = visit(sock.session)
        assert sock.session_reused
    assert not visit(sock.session, BLOG).session_reused


@both_protocols
def test_reload_swaps_the_certificate_and_keeps_connections(unstarted, origin, shop, alpn):
    unstarted.set("site images", hosts=f"img.{HOST}", origin=origin.url, **shop.settings)
    larder = unstarted.start()
    old, connection = shop.der, larder.connect_tls(client_context(shop, protocols=[alpn]))
    renewed = Certificate(shop.path.parent, f"DNS:{HOST}")
    assert presented(larder, HOST) == old
    larder.reload()
    assert presented(larder, HOST) == renewed.der != old
    assert connection.ask("/a").status == connection.ask("/a", f"Host: img.{HOST}").status == 200


def damage(certificate, _other):
    text = certificate.path.read_text()
    certificate.path.write_text(text + text[:200] + "\n-----END CERTIFICATE-----\n")


def shorten(certificate, _other):
    openssl("req", "-x509", "-newkey", "rsa:512", "-nodes", "-subj", "/CN=short",
            "-keyout", certificate.key, "-out", certificate.path)


@pytest.mark.parametrize("spoil, complaint", [
    (lambda own, other: own.key.write_text(other.key.read_text()), "does not belong"),
    (lambda own, _: own.path.write_text("hello"), "no PEM certificate"),
    (lambda own, _: own.key.write_text(""), "no PEM private key"),
    (lambda own, _: own.key.unlink(), "cannot be read"),
    (lambda own, other: openssl("pkey", "-in", other.key, "-aes128", "-passout", "pass:word",
                                "-out", own.key), "needs a passphrase"),
    (damage, "damaged"),
    (shorten, "key too small"),
])
def test_bad_pair_is_reported_and_changes_nothing(larder, shop, blog, spoil, complaint):
    good = shop.der
    spoil(shop, blog)
    checked = larder.run("-t", "-c", larder.file)
    assert checked.returncode == 1 and len(checked.stderr.splitlines()) == 1
    assert complaint in checked.stderr and f"{larder.file}:" in checked.stderr
    assert not larder.try_reload()
    assert presented(larder, HOST) == good


def test_listener_needs_a_certificate_and_a_key_needs_one_too(make_larder, origin, shop):
    def complaint(larder):
        return larder.run("-t", "-c", larder.write()).stderr

    assert "no site has a tls_cert" in complaint(make_larder(origin).set("server", listen_tls=443))
    assert "tls_cert: missing" in complaint(make_larder(origin).set(SITE, tls_key=shop.key))
    assert "so is listen_tls" in complaint(make_larder(origin).set("server", listen="unset"))


def test_sites_share_the_default_pair_which_is_read_once(make_larder, origin, shop):
    larder = make_larder(origin).set("server", listen="unset", listen_tls="127.0.0.1:0")
    larder.set("defaults", origin=origin.url, **shop.settings)
    for number in range(1000):
        larder.set(f"site s{number}.{HOST}")
    connection = larder.start().connect_tls(client_context(shop), f"s1.{HOST}")
    # Only sites that hold the very same certificate may share a connection.
    assert connection.ask("/a", f"Host: s999.{HOST}").status == 200
    assert larder.addresses == []
    shop.key.write_text("")
    assert len(larder.run("-t", "-c", larder.file).stderr.splitlines()) == 1


@pytest.mark.parametrize("poster", [0, 1], ids=["http", "https"])
def test_schemes_are_cached_apart_and_invalidated_together(origin, larder, shop, poster):
    origin.on("/a", lambda seen: seen.respond(FRESH, body=seen["X-Forwarded-Proto"].encode()))
    connections = larder.connect(), larder.connect_tls(client_context(shop))

    def answers():
        return [(each.cache, each.body) for each in (each.ask("/a") for each in connections)]

    assert answers() == [(STORED, b"http"), (STORED, b"https")]
    assert answers() == [(HIT, b"http"), (HIT, b"https")]
    connections[poster].ask("/a", method="POST", body=b"form")
    assert answers() == [(STORED, b"http"), (STORED, b"https")]


def test_invalidation_reaches_the_other_scheme_at_its_own_port(unstarted, origin, shop):
    origin.on("/a", reply(FRESH))
    with socket.socket() as reservation:
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reservation.bind(("127.0.0.1", 0))
        port = reservation.getsockname()[1]
        larder = unstarted.set("server", listen_tls=f"127.0.0.1:{port}").start()
    secure = larder.connect_tls(client_context(shop))
    secure.ask("/a", f"Host: {HOST}:{port}")
    larder.connect().ask("/a", f"Host: {HOST}:8080", method="DELETE")
    assert secure.ask("/a", f"Host: {HOST}:{port}").cache == STORED


@site(https_redirect="on")
def test_redirect_to_https(origin, larder, client, shop):
    response = client.get("/a?b=c", f"Host: {HOST}:8080")
    assert (response.status, response["Location"]) == (301, f"https://{HOST}/a?b=c")
    assert client.post("/a").status == 308
    assert origin.count == 0
    assert larder.connect_tls(client_context(shop)).ask("/a").status == 200
    assert client.get("/a", f"Host: {BLOG}").status == 200
    larder.set(SITE, https_port=8443).reload()
    assert client.get("//elsewhere")["Location"] == f"https://{HOST}:8443//elsewhere"


@site(https_redirect="on")
@pytest.mark.parametrize("rest, status", [("a-B_9", 200), ("../../admin", 301), ("%2e%2e", 301)])
def test_acme_challenges_are_not_redirected(client, rest, status):
    assert client.get(f"/.well-known/acme-challenge/{rest}").status == status
