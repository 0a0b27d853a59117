"""Self-signed certificates, made by the openssl command."""

import ssl
import subprocess


def client_context(*trusted, protocols=("http/1.1",), version=None):
    """With no certificates to trust, it accepts any."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for certificate in trusted:
        context.load_verify_locations(certificate.path)
    if not trusted:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if protocols:
        context.set_alpn_protocols(protocols)
    if version:
        context.minimum_version = context.maximum_version = version
    return context


class Certificate:
    def __init__(self, folder, names="IP:127.0.0.1"):
        folder.mkdir(exist_ok=True)
        self.path = folder / "certificate.pem"
        self.key = folder / "key.pem"
        self.server_names = []  # what each handshake asked for
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-nodes", "-days", "90",
                        "-subj", f"/CN={folder.name}", "-addext", f"subjectAltName={names}",
                        "-keyout", self.key, "-out", self.path], check=True, capture_output=True)

    @property
    def der(self):
        return ssl.PEM_cert_to_DER_cert(self.path.read_text())

    @property
    def settings(self):
        return {"tls_cert": self.path, "tls_key": self.key}

    def server_context(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.path, self.key)
        context.sni_callback = lambda _socket, name, _context: self.server_names.append(name)
        # Offered as real origins offer it. The origin fails a test in which larderd accepts.
        context.set_alpn_protocols(["h2", "http/1.1"])
        return context
