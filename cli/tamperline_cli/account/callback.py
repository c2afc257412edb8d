"""Receiving the issuer's answer: from a browser on this machine, or as an address that the user pastes."""

import errno
import hmac
import html
import os
import select
import socket
import socketserver
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from tamperline_cli.account.issuer import reason
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import escaped, warn

# Fixed, because some issuers, such as Cognito, compare the port too. The template's client allows exactly these.
PORTS = (8517, 8518, 8519)
CALLBACK_URLS = tuple(f"http://localhost:{port}/callback" for port in PORTS)

_LONGEST_PASTE = 65536
_PAGE = '<!doctype html><html lang="en"><meta charset="utf-8"><title>tamperline login</title><p>{}</p></html>'
_HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
}


class Callback:
    def __init__(self, url: str, state: str) -> None:
        self.url, self._state = url, state
        self.servers: list[socketserver.TCPServer] = []
        self.answers: list[dict[str, str]] = []
        self._typed = b""

    def answer_in(self, address: str) -> dict[str, str] | None:
        """None unless it answers this very sign-in. Any page or program can send a request to the port."""
        try:
            parts = urlsplit(address)
        except ValueError:
            return None
        answer = dict(parse_qsl(parts.query))
        is_ours = hmac.compare_digest(answer.get("state", "").encode(), self._state.encode())
        return answer if is_ours and parts.path.endswith("/callback") and answer.keys() & {"code", "error"} else None

    def wait(self, seconds: float) -> dict[str, str] | None:
        ends, keyboard = time.monotonic() + seconds, _standard_input()
        while not self.answers and time.monotonic() < ends:
            sources: list[Any] = [*self.servers, *keyboard]
            for ready in select.select(sources, [], [], 0.05)[0]:
                if ready in self.servers:
                    ready.handle_request()
                elif not self._read_pasted(ready):
                    keyboard = []
        return self.answers[0] if self.answers else None

    def _read_pasted(self, descriptor: int) -> bool:
        """Whether more may come."""
        try:
            more = os.read(descriptor, _LONGEST_PASTE)
        except OSError:  # as under nohup
            more = b""
        *lines, self._typed = (self._typed[-_LONGEST_PASTE:] + (more or b"\n")).split(b"\n")
        for line in filter(None, (each.decode(errors="replace").strip() for each in lines)):
            if answer := self.answer_in(line):
                self.answers.append(answer)
            else:
                warn(f"that is not the answer to this sign-in; paste the whole address, which begins with {self.url}?")
        return bool(more)


@contextmanager
def listening(state: str) -> Iterator[Callback]:
    """On the first port that is free at both loopback addresses, since a browser may take `localhost` for either."""
    for port, url in zip(PORTS, CALLBACK_URLS, strict=True):
        callback = Callback(url, state)
        with ExitStack() as servers:
            try:
                callback.servers.append(servers.enter_context(_Server(socket.AF_INET, ("127.0.0.1", port), callback)))
                with _unless_there_is_no_ipv6():
                    callback.servers.append(servers.enter_context(_Server(socket.AF_INET6, ("::1", port), callback)))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise CommandError(f"cannot listen on port {port} for the browser: {error.strerror}") from None
                continue
            yield callback
            return
    raise CommandError(
        f"signing in needs one of the ports {', '.join(map(str, PORTS))}, and all are in use; "
        "end another `tamperline login`, or whatever else listens there"
    )


@contextmanager
def _unless_there_is_no_ipv6() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL, errno.EPROTONOSUPPORT):
            raise


def _standard_input() -> list[int]:
    """Its descriptor, unless it has none, or reading would stop a job that runs in the background."""
    try:
        descriptor = sys.stdin.fileno()
    except (OSError, ValueError):
        return []
    with suppress(OSError):  # it is not the controlling terminal
        if os.tcgetpgrp(descriptor) != os.getpgrp():
            return []
    return [descriptor]


class _Server(socketserver.ThreadingTCPServer):
    """With threads, because browsers open connections on which they send nothing."""

    allow_reuse_address = daemon_threads = True
    timeout = 0

    def __init__(self, family: socket.AddressFamily, address: tuple[str, int], callback: Callback) -> None:
        self.address_family, self.callback = family, callback
        super().__init__(address, _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A connection that breaks is no news to the user."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        answer = self.server.callback.answer_in(self.path)
        if answer is None:
            self._show(404, "This is not the answer to the sign-in that tamperline is waiting for.")
            return
        outcome = f"The issuer refused: {escaped(reason(answer))}." if "error" in answer else "The issuer has answered."
        try:
            self._show(200, f"{outcome} Close this page, and go back to the terminal.")
        finally:  # only now, or the command might end before the page is sent
            self.server.callback.answers.append(answer)

    def _show(self, status: int, text: str) -> None:
        page = _PAGE.format(html.escape(text)).encode()
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Length": str(len(page))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(page)

    def log_message(self, *_: Any, **__: Any) -> None:
        """The request line holds the code."""
