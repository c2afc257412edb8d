"""WSGI applications on loopback."""

import errno
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server

from tamperline_terminal.errors import CommandError


def listen(port: int = 0) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port), backlog=1024)
    except OSError as error:
        cause = "is already in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
        raise CommandError(f"port {port} {cause}; pass another --port") from None


def url_of(listener: socket.socket) -> str:
    return f"http://127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def serving(app: WSGIApplication, listener: socket.socket, *, threads: int = 8) -> Iterator[str]:
    """Serve in the background, and yield the URL."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a waiting request is no news
    url = url_of(listener)
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app,
        map=channels,
        sockets=[listener],
        threads=threads,
        connection_limit=1000,
        asyncore_use_poll=True,
        max_request_body_size=10 << 20,  # API Gateway's limit
        ident="",
    )
    loop = threading.Thread(target=server.run, daemon=True)
    loop.start()
    try:
        yield url
    finally:
        server.task_dispatcher.shutdown(timeout=2)
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        loop.join(5)
