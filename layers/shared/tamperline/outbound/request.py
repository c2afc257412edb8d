"""One request to an address that the guard allows: no proxy, no redirect, and an end that no server can put off."""

import socket
import ssl
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from http.client import HTTPConnection, HTTPException, HTTPResponse
from threading import Thread, Timer

from tamperline.outbound import guard
from tamperline.times import Clock

_CONNECT_SECONDS = 3.0  # for each address but the last
_HEADERS = {"user-agent": "tamperline", "connection": "close"}
_TIMED_OUT = "the connection timed out"
# The first that fits. An error's own text may name the host, or quote its answer.
_CAUSES: dict[type[Exception], str] = {
    socket.gaierror: "the host name could not be resolved",
    TimeoutError: _TIMED_OUT,
    ssl.SSLError: "the TLS connection failed",
    ConnectionRefusedError: "the connection was refused",
    ConnectionError: "the connection was closed before an answer",
    HTTPException: "the answer was not valid HTTP",
    OSError: "the host could not be reached",
}
# By OpenSSL's X509_V_ERR numbers.
_CERTIFICATE_FAULTS = {
    9: "it is not valid yet",
    10: "it has expired",
    **dict.fromkeys((18, 19), "it is self-signed, or its authority is not a trusted one"),
    **dict.fromkeys((2, 20, 21), "its authority is not a trusted one, or the server sent no intermediate certificate"),
    **dict.fromkeys((62, 64), "it is for another host"),
}


class NoAnswer(Exception):
    """The text says why, in our own words."""


@contextmanager
def request(
    method: str,
    url: str,
    reach: guard.Reach,
    seconds_left: Clock,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
) -> Iterator[HTTPResponse]:
    """http.client bounds the answer's headers. The caller bounds what it reads of the body, within the same time."""
    try:
        target = guard.check_url(url, reach)
        allowed = guard.addresses(target, partial(_resolve, seconds_left), reach)
        with ExitStack() as parts:
            plain = parts.enter_context(_connect(allowed, target.port, seconds_left))
            parts.enter_context(_cut_off(plain, seconds_left))
            http = HTTPConnection(target.host, target.port)
            http.auto_open = 0  # it must never look the name up for itself
            http.default_port = 443 if target.tls else 80  # which the Host header leaves out
            http.sock = plain
            if target.tls:
                http.sock = parts.enter_context(_tls().wrap_socket(plain, server_hostname=target.host))
            http.request(method, target.path, body, _HEADERS | dict(headers or {}))
            yield parts.enter_context(http.getresponse())
        _remaining(seconds_left)  # an answer that was cut off may look complete
    except guard.Forbidden as error:
        raise NoAnswer(f"the URL {error}") from None
    except ssl.SSLCertVerificationError as error:
        fault = _CERTIFICATE_FAULTS.get(error.verify_code, error.verify_message)
        raise NoAnswer(f"the TLS certificate could not be verified: {fault}") from None
    except (OSError, HTTPException) as error:
        cause = next(words for kind, words in _CAUSES.items() if isinstance(error, kind))
        raise NoAnswer(cause if seconds_left() > 0 else _TIMED_OUT) from None


def _resolve(seconds_left: Clock, host: str) -> list[str]:
    """In a thread, since the system's resolver takes no time-out."""
    found: Future[list[str]] = Future()

    def look_up() -> None:
        try:
            found.set_result([str(each[4][0]) for each in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)])
        except OSError as error:
            found.set_exception(error)

    Thread(target=look_up, daemon=True).start()
    return found.result(_remaining(seconds_left))


def _connect(addresses: list[guard.Address], port: int, seconds_left: Clock) -> socket.socket:
    *others, last = addresses
    for address in others:
        with suppress(OSError):
            return socket.create_connection((str(address), port), min(_CONNECT_SECONDS, _remaining(seconds_left)))
    return socket.create_connection((str(last), port), _remaining(seconds_left))


@contextmanager
def _cut_off(connection: socket.socket, seconds_left: Clock) -> Iterator[None]:
    """A socket's time-out starts anew with each byte. So a timer ends it, through a copy that TLS leaves alone."""

    def shut_down() -> None:
        with suppress(OSError):
            copy.shutdown(socket.SHUT_RDWR)

    with connection.dup() as copy:
        connection.settimeout(_remaining(seconds_left))
        timer = Timer(seconds_left(), shut_down)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def _remaining(seconds_left: Clock) -> float:
    if (seconds := seconds_left()) <= 0:
        raise TimeoutError
    return seconds
