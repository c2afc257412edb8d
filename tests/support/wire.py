"""A system on a real socket, behind a front that can lose answers, give its own, and deliver late."""

import contextlib
import http.server
import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from email.utils import formatdate
from unittest import mock

import httpx

from tamperline_cli import main
from tamperline_local.postgres import free_port
from tests.support import no_socket, threaded

DROP = "drop"


@dataclass
class Seen:
    method: str
    path: str
    headers: dict
    body: bytes


def _no_hook(request):
    return None


class Front(http.server.ThreadingHTTPServer):
    """`before` may answer in the system's place, as (status, headers, body). `after` may return DROP."""

    request_queue_size = 64

    def __init__(self, deliver):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.deliver = deliver  # passes a request on to the system: now, or again, or long after its sender gave up
        self.seen = []
        self.before = self.after = _no_hook

    def handle_error(self, *_):
        """A client that has given up is what some tests are about."""


class _Handler(http.server.BaseHTTPRequestHandler):
    def serve(self):
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Seen(self.command, self.path, headers, self.rfile.read(int(headers.get("content-length", 0))))
        self.server.seen.append(request)
        answer = self.server.before(request)
        if not answer:
            real = self.server.deliver(request)
            answer = real.status_code, real.headers, real.content
        if self.server.after(request) == DROP:
            return
        self.send_response(answer[0])
        for name, value in answer[1].items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer[2])

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = serve  # noqa: N815

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def running(system):
    """A client in this process skips the socket, as long as the front has no `before` and no `after`."""
    send = httpx.HTTPTransport.handle_request

    def call_gateway(request):
        status, headers, body = no_socket.call(system.gateway, *astuple(request))
        return httpx.Response(status, headers=[*headers, ("date", formatdate(usegmt=True))], content=body)

    def handle_request(transport, request):
        if not str(request.url).startswith(f"{front.url}/") or not front.before is front.after is _no_hook:
            return send(transport, request)
        seen = Seen(request.method, request.url.raw_path.decode(), dict(request.headers), request.read())
        front.seen.append(seen)
        answer = call_gateway(seen)
        return httpx.Response(answer.status_code, headers=answer.headers, stream=httpx.ByteStream(answer.content))

    with (
        ThreadPoolExecutor(24) as workers,  # each has its own handlers, so few threads mean few cold starts
        _serving(lambda request: workers.submit(call_gateway, request).result()) as front,
        mock.patch.object(httpx.HTTPTransport, "handle_request", handle_request),
    ):
        yield front


@contextlib.contextmanager
def in_front_of(url):
    with httpx.Client(base_url=url, trust_env=False, timeout=60, verify=False) as backend:

        def deliver(request):
            return backend.request(request.method, request.path, headers=request.headers, content=request.body)

        with _serving(deliver) as front:
            yield front


@contextlib.contextmanager
def _serving(deliver):
    with Front(deliver) as front, threaded.serving(front):
        yield front


def dead_url():
    return f"http://127.0.0.1:{free_port()}"


@dataclass
class Ran:
    code: int
    out: str
    err: str


class _Stream(io.StringIO):
    tty = False

    def isatty(self):
        return self.tty


def command(*arguments, exits=0, tty=False):
    """Run the command in this process. Metrics, which the handlers print from their threads, are left out."""
    out, err = _Stream(), _Stream()
    out.tty = tty
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main.run([str(each) for each in arguments])
    lines = out.getvalue().splitlines(keepends=True)
    ran = Ran(code, "".join(line for line in lines if not line.startswith('{"_aws"')), err.getvalue())
    assert code == exits, ran
    return ran
