"""Delivery over real TLS, through the real handlers, to a receiver on loopback with a certificate that is made here."""

import socket
import ssl
from contextlib import ExitStack
from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tamperline.outbound import request as outbound
from tamperline.times import now
from tests.support import receiver
from tests.support.listener import Listener
from tests.support.marks import quick_for
from tests.support.system import expect

TYPES = ("webhook", "slack", "pagerduty")
SIGNS_CERTIFICATES = x509.KeyUsage(*[False] * 5, True, *[False] * 3)


class Certificate:
    """Without an issuer, it is an authority that signs itself."""

    def __init__(self, name, issuer=None, *, days=(-1, 1)):
        self.key, self.subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
        signer, (first, last) = issuer or self, (now() + timedelta(days=each) for each in days)
        public = self.key.public_key()
        made = x509.CertificateBuilder(signer.subject, self.subject, public, x509.random_serial_number(), first, last)
        for extension in (
            x509.BasicConstraints(ca=not issuer, path_length=None),
            x509.SubjectAlternativeName([x509.DNSName(name)]),
            x509.SubjectKeyIdentifier.from_public_key(public),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.key.public_key()),
            *([] if issuer else [SIGNS_CERTIFICATES]),
        ):
            made = made.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        self.pem = made.sign(signer.key, SHA256()).public_bytes(Encoding.PEM)


@pytest.fixture
def trusted(tmp_path, monkeypatch):
    authority = Certificate("trusted")
    (tmp_path / "trusted").write_bytes(authority.pem)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "trusted"))
    monkeypatch.setattr(outbound, "_tls", outbound._tls.__wrapped__)
    return authority


@pytest.fixture
def serve(tmp_path):
    def start(certificate, host="localhost"):
        key = certificate.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (tmp_path / "served").write_bytes(key + certificate.pem)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(tmp_path / "served")
        mock = servers.enter_context(receiver.running(tls=tls))
        mock.url = mock.url.replace("127.0.0.1", host)
        return mock

    with ExitStack() as servers:
        yield start


def test_every_type_is_delivered_to_under_a_trusted_certificate(system, node, trusted, serve):
    listeners = [Listener(system, serve(Certificate("localhost", trusted)), node.domain_id, each) for each in TYPES]
    node.violation_id(artifact_id="/usr/sbin/sshd")

    system.notify()

    for each in listeners:
        (request,) = each.mock.taken
        assert (b"/usr/sbin/sshd" in request.body, each.shown["state"]) == (True, "ok")
        assert f"https://{request.headers['host']}" == each.mock.url


@pytest.mark.parametrize(
    ("make", "host", "cause"),
    quick_for(
        {
            "untrusted": (
                lambda _: Certificate("localhost", Certificate("unknown")),
                "localhost",
                "its authority is not a trusted one",
            ),
            "self-signed": (lambda _: Certificate("localhost"), "localhost", "it is self-signed"),
            "expired": (
                lambda trusted: Certificate("localhost", trusted, days=(-2, -1)),
                "localhost",
                "it has expired",
            ),
            "early": (
                lambda trusted: Certificate("localhost", trusted, days=(1, 2)),
                "localhost",
                "it is not valid yet",
            ),
            "another name": (
                lambda trusted: Certificate("other.example", trusted),
                "localhost",
                "it is for another host",
            ),
            "no such address": (
                lambda trusted: Certificate("localhost", trusted),
                "127.0.0.1",
                "it is for another host",
            ),
        },
        "untrusted",
    ),
)
def test_a_bad_certificate_gets_nothing_and_the_operator_reads_why(system, node, trusted, serve, make, host, cause):
    mock, good = serve(make(trusted), host), serve(Certificate("localhost", trusted))
    listeners = [Listener(system, mock, node.domain_id, each) for each in TYPES]
    node.violation_id(artifact_id="/usr/sbin/sshd")

    system.notify()

    for each in listeners:
        shown, tested = each.shown, expect(system.admin.post(f"{each.path}/test"), 424, "destination_failed")
        assert shown["state"] == "failing"
        for text in (shown["last_error"], tested["detail"]):
            assert (f"the TLS certificate could not be verified: {cause}" in text, host in text) == (True, False)
    assert mock.requests == []
    expect(system.admin.request("PATCH", listeners[0].path, {"url": good.url}), 200)
    system.notify()
    assert [b"/usr/sbin/sshd" in each.body for each in good.taken] == [True]


def test_the_name_is_resolved_once(system, node, trusted, serve, monkeypatch):
    hook = Listener(system, serve(Certificate("localhost", trusted)), node.domain_id, "webhook")
    asked, resolve = [], socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *a, **k: asked.append(host) or resolve(host, *a, **k))

    expect(system.admin.post(f"{hook.path}/test"), 200)

    assert asked.count("localhost") == 1
