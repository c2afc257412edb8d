"""A webhook, chat or pager on loopback, which keeps what it is sent and answers as it is told."""

import json
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support import threaded


@dataclass(frozen=True)
class Received:
    path: str
    headers: dict[str, str]  # names in lower case
    body: bytes
    status: int  # with which it was answered
    at: float  # time.time()

    def json(self):
        return json.loads(self.body)


class Receiver:
    def __init__(self):
        self.url = ""  # any path may be added
        self.requests = []  # also those that were refused
        self.status = 200
        self.forbidden = None  # bytes for which a body is answered with 403
        self.headers = {}
        self.body = b"ok"
        self.delay = 0  # seconds before the answer
        self.drip = 0  # seconds before each byte of the answer
        self.closing = threading.Event()

    @property
    def taken(self):
        return [each for each in self.requests if 200 <= each.status < 300]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, length = self.server.receiver, int(self.headers["content-length"])
        status, body = receiver.status, self.rfile.read(length)
        if len(body) < length:  # the sender was killed
            return
        status = 403 if receiver.forbidden and receiver.forbidden in body else status
        headers = {name.lower(): value for name, value in self.headers.items()}
        receiver.requests.append(Received(self.path, headers, body, status, time.time()))
        fields = {"content-length": len(receiver.body), "connection": "close"} | receiver.headers
        lines = [f"HTTP/1.1 {status} Mock", *(f"{name}: {value}" for name, value in fields.items()), "", ""]
        answer = "\r\n".join(lines).encode() + receiver.body
        receiver.closing.wait(receiver.delay)
        for part in [bytes([byte]) for byte in answer] if receiver.drip else [answer]:
            receiver.closing.wait(receiver.drip)
            self.wfile.write(part)

    def handle(self):
        with suppress(OSError):  # the sender gave up
            super().handle()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


@contextmanager
def running(*, tls=None):
    """`tls` is a server's SSLContext."""
    receiver = Receiver()
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.receiver = receiver
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        receiver.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        with threaded.serving(server):
            try:
                yield receiver
            finally:
                receiver.closing.set()
