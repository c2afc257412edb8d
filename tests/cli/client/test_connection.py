"""Proxies and certificates, as ordinary machines have them set."""

import http.server
import os
import ssl
import threading
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline_client import Client, TamperlineError, Unreachable, connection
from tests.support.wire import Front, dead_url

SERVICE = "https://api.corp.invalid"


@pytest.fixture(autouse=True)
def _plain_machine(monkeypatch, pauses):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("no_proxy", "url", "is_direct"),
    [
        ("fd00::/8", SERVICE, False),
        ("fd00::/8", "https://[fd12::1]", True),
        ("[fd12::1]:8443", "https://[fd12::1]:8443", True),
        ("fd12::1:443", "https://[fd12::1:443]", True),
        ("10.0.0.0/8", "https://10.1.2.3", True),
        ("10.0.0.0/8", "https://192.0.2.1", False),
        ("<local>, [::1], a:b:c,,bücher.invalid,http://[", SERVICE, False),
        ("localhost .CORP.invalid", SERVICE, True),
        ("*.corp.invalid", SERVICE, True),
        ("orp.invalid", SERVICE, False),
        ("api.corp.invalid:443", SERVICE, True),
        ("api.corp.invalid:8443", SERVICE, False),
        ("https://api.corp.invalid", SERVICE, True),
        ("x,*", SERVICE, True),
        ("", "https://localhost", True),
    ],
)
def test_no_proxy_is_read_in_all_its_forms(monkeypatch, no_proxy, url, is_direct):
    monkeypatch.setenv("HTTPS_PROXY", dead_url())
    monkeypatch.setenv("ALL_PROXY", "socks://127.0.0.1:1")  # as desktops set it; the more specific one counts
    monkeypatch.setenv("NO_PROXY", no_proxy)
    monkeypatch.setattr(connection, "_trusted_certificates", lambda: ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))

    Client(url).close()

    assert (connection.proxy_for(httpx.URL(url)) is None) == is_direct


def test_calls_go_through_the_proxy(monkeypatch):
    asked = []

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_CONNECT(self):
            asked.append(self.path)
            self.send_error(403)

    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("https_proxy", f"127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("NO_PROXY", "fd00::/8")
        with pytest.raises(Unreachable, match="403"):
            Client(SERVICE).check_health()
        proxy.shutdown()

    assert set(asked) == {"api.corp.invalid:443"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("HTTPS_PROXY", "ftp://me:secret@127.0.0.1"),
        ("HTTPS_PROXY", "http://me:secret@127.0.0.1:port"),
        ("SSL_CERT_FILE", "no-such-file"),
    ],
)
def test_a_bad_setting_is_named_without_its_password(monkeypatch, name, value):
    monkeypatch.setenv(name, value)

    with pytest.raises(TamperlineError, match=name) as failure:
        Client(SERVICE)

    assert "secret" not in str(failure.value)


@pytest.fixture
def company_service(system, front, tmp_path):
    """The service behind TLS, and the file of a certificate that no public list has."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=Company")
    day = timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, datetime.now(UTC) - day, datetime.now(UTC) + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (tmp_path / "ca.pem").write_bytes(certificate.public_bytes(pem))
    (tmp_path / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    with Front(front.deliver) as secure:
        secure.socket = context.wrap_socket(secure.socket, server_side=True)
        threading.Thread(target=secure.serve_forever, args=(0.01,), daemon=True).start()
        yield secure.url.replace("http:", "https:"), str(tmp_path / "ca.pem")
        secure.shutdown()


def test_a_ca_is_trusted_only_if_the_system_or_the_user_names_it(company_service, monkeypatch):
    url, ca = company_service
    with pytest.raises(Unreachable, match="CERTIFICATE_VERIFY_FAILED"):
        Client(url).check_health()

    with monkeypatch.context() as patch:
        patch.setattr(connection, "SYSTEM_BUNDLES", ("no-such-store", ca))
        Client(url).check_health()
    monkeypatch.setenv("SSL_CERT_FILE", ca)
    Client(url).check_health()
