"""The files of certificates and keys: several in one, other formats, dates and names."""

import ctypes
import os
import re
import ssl
import struct
import subprocess

import pytest

from harness import HOST, PATIENCE, SITE
from harness.admin import TOKEN

BEGIN = "-----BEGIN CERTIFICATE-----"
IN_ACCESS, IN_OPEN = 0x01, 0x20
KEYS = {"ec": ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"], "rsa": ["-newkey", "rsa"]}


def openssl(*arguments, cwd=None, shift=None):
    """`shift` moves its clock, as "-100d"."""
    clock = {"LD_PRELOAD": "/usr/$LIB/faketime/libfaketime.so.1", "FAKETIME": shift}
    return subprocess.run(["openssl", *arguments], capture_output=True, text=True, input="",
                          timeout=PATIENCE, check=True, cwd=cwd,
                          env={**os.environ, **clock} if shift else None).stdout


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """A folder with NAME.crt and NAME.key for each of some certificates under one root."""
    folder = tmp_path_factory.mktemp("pki")

    def issue(name, issuer=None, kind="ec", hosts=None, shift=None):
        openssl("req", "-x509", *KEYS[kind], "-nodes", "-days", "90", "-subj", f"/CN={name}",
                "-keyout", f"{name}.key", "-out", f"{name}.crt",
                *(["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key"] if issuer else []),
                *(["-addext", f"subjectAltName={hosts}", "-addext", "basicConstraints=CA:FALSE"]
                  if hosts else []), shift=shift, cwd=folder)

    issue("root")
    for kind in KEYS:
        issue(f"{kind}-ca", "root")
        issue(kind, f"{kind}-ca", kind, f"DNS:{HOST}")
    issue("expired", "root", hosts=f"DNS:{HOST}", shift="-100d")
    issue("early", "root", hosts=f"DNS:{HOST}", shift="+10d")
    issue("expiring", "root", hosts=f"DNS:{HOST}", shift="-85d")
    issue("old-ca", "root", shift="-100d")
    issue("under-old-ca", "old-ca", hosts=f"DNS:{HOST}")
    issue("wide", "root", hosts="DNS:*.a.example,DNS:www.b.example,IP:::1,IP:10.0.0.1")
    return folder


@pytest.fixture
def larder(make_larder, origin):
    """Not yet started."""
    return make_larder(origin).set("server", listen_tls="127.0.0.1:0")


@pytest.fixture
def join(pki, larder):
    """Writes some of those files into one, and returns its path."""
    def write(name, parts):
        path = larder.folder / name
        path.write_text("".join((pki / part).read_text() for part in parts.split()))
        return path

    return write


def check(larder):
    """The exit status of -t, and each of its lines with the file's line in the place of FILE:N."""
    result = larder.run("-t", "-c", larder.write())
    lines = larder.file.read_text().splitlines()
    return result.returncode, re.sub(
        rf"{re.escape(str(larder.file))}:(\d+)",
        lambda match: f"<{lines[int(match[1]) - 1].split()[0]}>", result.stderr).splitlines()


def chain_sent(pki, address, *options):
    """The subjects that a client gets, which must lead to the root."""
    output = openssl("s_client", "-connect", address, "-servername", HOST, "-verify_return_error",
                     "-CAfile", pki / "root.crt", *options)
    return re.findall(r"^ *\d s:CN ?= ?(\S+)", output, re.MULTILINE)


def assert_serves_both(pki, address):
    for kind, cipher, signature in (("ec", "aECDSA", "ecdsa_secp256r1_sha256"),
                                    ("rsa", "aRSA", "rsa_pss_rsae_sha256")):
        assert chain_sent(pki, address, "-tls1_2", "-cipher", cipher) == [kind, f"{kind}-ca"]
        assert chain_sent(pki, address, "-tls1_3", "-sigalgs", signature) == [kind, f"{kind}-ca"]
    assert chain_sent(pki, address) == ["ec", "ec-ca"]


@pytest.mark.parametrize("certificates, keys", [
    ("ec.crt ec-ca.crt ec.key rsa.crt rsa-ca.crt rsa.key", None),
    ("rsa.key ec.key rsa-ca.crt ec-ca.crt rsa.crt ec.crt ec-ca.crt", None),
    ("ec.crt rsa.crt rsa-ca.crt ec-ca.crt", "rsa.key ec-ca.key ec.key"),
    ("rsa.crt rsa-ca.crt rsa.key ec.crt ec-ca.crt", "ec.key")])
def test_an_ec_and_an_rsa_certificate_are_both_served(pki, larder, join, certificates, keys):
    files = {"tls_cert": join("both.pem", certificates), "tls_key": keys and join("keys", keys)}
    larder.set(SITE, **files).set("cache", dir="state")
    larder.set("admin", listen="unset", listen_tls="127.0.0.1:0", token=TOKEN, **files).start()
    assert "warning" not in larder.messages
    assert_serves_both(pki, larder.tls_addresses[0])
    assert_serves_both(pki, re.search(r"admin for TLS on (?:https://)?(\S+)", larder.messages)[1])


@pytest.mark.parametrize("save", [
    lambda text: text.replace("-----\n-----", "----------").encode(),
    lambda text: text.replace(BEGIN, "\ufeff" + BEGIN).encode(),
    lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    lambda text: text.replace("\n", "\n    ").encode(),
], ids=["no-newlines", "marks", "utf-16", "indented"])
def test_a_file_is_read_whole_however_it_was_joined_or_saved(pki, larder, join, save):
    path = join("both.pem", "ec.crt ec-ca.crt ec.key rsa.crt rsa-ca.crt rsa.key")
    path.write_bytes(save(path.read_text()))
    assert_serves_both(pki, larder.set(SITE, tls_cert=path).start().tls_addresses[0])


def padded(text):
    return ssl.DER_cert_to_PEM_cert(ssl.PEM_cert_to_DER_cert(text) + b"\n")


@pytest.mark.parametrize("save", [
    lambda text: text.replace("\n", "\r\r\n"),
    lambda text: f"----------BEGIN of the shop's----------\n{text}",
    lambda text: f"Paste it below, from\n  {BEGIN}\n{text}",
    lambda text: text + text.replace("CERTIFICATE", "ATTRIBUTE CERTIFICATE").replace("MII", "AAA"),
    padded,
], ids=["two-returns", "banner", "indented-comment", "other-block", "padded"])
def test_what_openssl_passes_over_does_no_harm(pki, larder, save):
    path = larder.folder / "odd.pem"
    path.write_text(save((pki / "ec.crt").read_text()) + (pki / "ec-ca.crt").read_text())
    larder.set(SITE, tls_cert=path, tls_key=pki / "ec.key").start()
    assert chain_sent(pki, larder.tls_addresses[0]) == ["ec", "ec-ca"]


@pytest.mark.parametrize("parts, words", [
    ("expired.crt expired.key", '"CN=expired" expired on 2'),
    ("early.crt early.key", '"CN=early" is not valid until 2'),
    ("expiring.crt expiring.key", '"CN=expiring" expires soon, on 2'),
    ("under-old-ca.crt old-ca.crt under-old-ca.key", '"CN=old-ca" expired on 2'),
    ("rsa.crt rsa.key expired.crt expired.key", '"CN=expired" expired on 2'),
    ("ec.crt ec.key rsa.crt", 'the RSA certificate of "CN=rsa" is not used'),
    ("ec.crt ec.key wide.crt wide.key", '"CN=wide" is not used'),
    ("wide.crt wide.key", f"covers none of the hosts of the site shop, such as {HOST}")])
def test_a_certificate_that_clients_will_refuse_draws_a_warning(larder, join, parts, words):
    status, [line] = check(larder.set(SITE, tls_cert=join("site.pem", parts)))
    assert status == 0 and line.startswith("larderd: warning: <tls_cert>: ") and words in line


@pytest.mark.parametrize("hosts, covered", [
    ("other.example, x.a.example", True), ("*.a.example", True), ("*.b.example", True),
    ("*", True), ("[::1]", True), ("10.0.0.1", True),
    ("a.example", False), ("x.y.a.example", False), ("*.c.example", False), ("10.0.0.2", False)])
def test_which_hosts_a_certificate_covers(larder, join, hosts, covered):
    status, lines = check(larder.set(SITE, hosts=hosts, tls_cert=join("a", "wide.crt wide.key")))
    assert (status, len(lines)) == (0, 0 if covered else 1)


def convert(line):
    """Runs the command that a message gives, and returns the file that it made."""
    command = line.partition("run: ")[2]
    # With no terminal, openssl reads a password from its input.
    subprocess.run(["sh", "-c", command], input=b"word\n", start_new_session=True, check=True,
                   timeout=PATIENCE)
    return re.search(r"-out '(.*)'$", command)[1].replace("'\\''", "'")


DER = ["x509", "-in", "ec.crt", "-outform", "der"]
PKCS12 = ["pkcs12", "-export", "-in", "ec.crt", "-inkey", "ec.key", "-certfile", "ec-ca.crt",
          "-passout", "pass:word"]
PKCS7 = ["crl2pkcs7", "-nocrl", "-certfile", "ec.crt"]


@pytest.mark.parametrize("section", [SITE, "admin"])
@pytest.mark.parametrize("key, making, words", [
    ("tls_cert", DER, "is in DER"), ("tls_cert", PKCS12, "is in PKCS#12"),
    ("tls_cert", PKCS7, "is in PKCS#7"), ("tls_cert", [*PKCS7, "-outform", "der"], "is in PKCS#7"),
    ("tls_key", ["pkey", "-in", "ec.key", "-outform", "der"], "is in DER"),
    ("tls_key", PKCS12, "is in PKCS#12"),
    ("tls_key", ["pkey", "-in", "ec.key", "-aes128", "-passout", "pass:word"], "a passphrase")])
def test_another_format_is_refused_with_the_command_that_converts_it(pki, larder, section, key,
                                                                     making, words):
    path = larder.folder / "it's odd"
    openssl(*making, "-out", path, cwd=pki)
    pair = {"tls_cert": pki / "ec.crt", "tls_key": pki / "ec.key"}
    larder.set("cache", dir="state").set(SITE, **pair).set("admin", listen_tls=0, **pair)
    status, [line] = check(larder.set(section, **{key: path}))
    assert status == 1 and line.startswith(f"<{key}>: {key}: ") and words in line
    assert check(larder.set(section, **{key: convert(line)})) == (0, [])


@pytest.mark.parametrize("section", [SITE, "defaults", "admin"])
def test_a_bad_key_is_blamed_on_its_own_line(pki, larder, section):
    (damaged := larder.folder / "damaged").write_text((pki / "ec.key").read_text()[:120])
    larder.set("server", listen_tls=None).set("cache", dir="state")
    for key, words in ((pki / "rsa.key", "does not belong"), (pki / "ec.crt", "no PEM private key"),
                       (damaged, "damaged")):
        status, [line] = check(larder.set(section, tls_cert=pki / "ec.crt", tls_key=key))
        assert status == 1 and line.startswith("<tls_key>: tls_key: ") and words in line


@pytest.fixture
def everywhere(pki, larder):
    """Every setting that names a PEM file is in use, and good."""
    root = pki / "root.crt"
    larder.set(SITE, origin="https://127.0.0.1:1", parent="https://127.0.0.1:2", origin_ca=root,
               parent_ca=root, tls_cert=pki / "ec.crt", tls_key=pki / "ec.key")
    larder.set("cache", dir="state").set("node a", address="https://a:1", admin="https://a:2")
    larder.set("admin", listen_tls=0, tls_cert=pki / "ec.crt", tls_key=pki / "ec.key")
    return larder.set("cluster", secret="s3cret", ca=root, etcd="https://127.0.0.1:3",
                      etcd_ca=root, etcd_cert=pki / "ec.crt", etcd_key=pki / "ec.key")


@pytest.mark.parametrize("section, key", [(SITE, "origin_ca"), (SITE, "parent_ca"),
                                          ("cluster", "ca"), ("cluster", "etcd_ca")])
def test_authorities_that_cannot_be_used_draw_a_warning(pki, everywhere, join, section, key):
    def warning(path):
        status, lines = check(everywhere.set(section, **{key: path}))
        assert status == 0 and all(f"warning: <{key}>: {key}: " in line for line in lines)
        return "\n".join(lines)

    openssl(*DER, "-out", der := everywhere.folder / "der", cwd=pki)
    assert warning(convert(warning(der))) == ""
    assert "expired on" in warning(pki / "old-ca.crt")
    assert warning(join("bundle", "old-ca.crt root.crt")) == ""
    assert "no PEM certificate, but only a key" in warning(pki / "root.key")
    (wide := everywhere.folder / "wide").write_text((pki / "root.crt").read_text(), "utf-16")
    assert "plain ASCII" in warning(wide)


def test_a_bundle_that_many_sites_name_is_read_once(larder, join):
    bundle = join("bundle", "old-ca.crt")
    for name in "abc":
        larder.set(f"site {name}", origin="https://127.0.0.1:1", origin_ca=bundle)
    libc = ctypes.CDLL(None)
    with open(libc.inotify_init(), "rb", buffering=0) as events:
        # Reads merge into one event unless the file is opened between them.
        libc.inotify_add_watch(events.fileno(), bytes(bundle), IN_ACCESS | IN_OPEN)
        status, lines = check(larder.set("server", listen_tls=None))
        masks = [mask for _, mask, _, _ in struct.iter_unpack("iIII", events.read(4096))]
    assert status == 0 and len(lines) == 3 and all("expired on" in line for line in lines)
    assert masks.count(IN_ACCESS) == 1


def test_the_pairs_for_etcd_and_the_admin_port_are_checked_too(pki, everywhere):
    expired = pki / "expired.crt", pki / "expired.key"
    everywhere.set("admin", tls_cert=expired[0], tls_key=expired[1])
    status, lines = check(everywhere.set("cluster", etcd_cert=expired[0], etcd_key=expired[1]))
    assert status == 0 and all("expired on" in line for line in lines)
    assert [line.split(": ")[2] for line in lines] == ["<tls_cert>", "<etcd_cert>"]

    everywhere.set("admin", tls_cert=pki / "ec.crt", tls_key=pki / "ec.key")
    status, [line] = check(everywhere.set("cluster", etcd_cert=pki / "ec.crt"))
    assert status == 0 and "warning: <etcd_key>: " in line and "does not belong" in line
    openssl(*PKCS12, "-out", bundle := everywhere.folder / "client.p12", cwd=pki)
    status, [line] = check(everywhere.set("cluster", etcd_cert=bundle, etcd_key=None))
    assert status == 0 and check(everywhere.set("cluster", etcd_cert=convert(line))) == (0, [])
