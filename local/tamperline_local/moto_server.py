"""moto on a socket that it inherits. Run as `python -m ... SOCKET_FD DATA_DIR`; it ends when its input does."""

import json
import socket
import sys
import threading
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from moto.moto_server import werkzeug_app

from tamperline_local import moto_queues, moto_state
from tamperline_local.folder import Folder
from tamperline_local.issuer import new_key
from tamperline_local.serving import serving

_OWN_ROUTES: dict[str, Callable[..., object]] = {
    "/_stack/put": moto_queues.put,
    "/_stack/take": moto_queues.take,
    "/_stack/settle": moto_queues.settle,
}


def guarded(moto: WSGIApplication, buckets: moto_state.Buckets) -> WSGIApplication:
    one_at_a_time = threading.RLock()  # moto's backends take no locks of their own
    moto_queues.correct_queues(one_at_a_time)

    def app(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        # moto would let any web page that the user has open call it, and has routes that reset and dump it.
        if "HTTP_ORIGIN" in environ or "HTTP_SEC_FETCH_SITE" in environ or environ["PATH_INFO"].startswith("/moto-api"):
            start_response("403 Forbidden", [])
            return []
        with one_at_a_time:
            if own := _OWN_ROUTES.get(environ["PATH_INFO"]):
                answer = json.dumps(own(**json.load(environ["wsgi.input"]))).encode()
                start_response("200 OK", [("Content-Type", "application/json")])
                return [answer]
            response = moto(environ, start_response)
            if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
                bucket, _, key = environ["PATH_INFO"].encode("latin-1").decode(errors="replace")[1:].partition("/")
                buckets.save(bucket, key)
            return response

    return app


def application(folder: Folder) -> WSGIApplication:
    """Once in a process: it patches moto, whose state is global."""
    moto_state.correct_version_listing()
    moto_queues.correct_delivery()
    moto_state.restore_key(folder.secret("signing-key.pem", new_key))
    server: Any = werkzeug_app
    server.DISABLE_GLOBAL_CORS = True  # no web page may call it
    moto = server.DomainDispatcherApplication(server.create_backend_app)
    moto.get_backend_for_host = cache(moto.get_backend_for_host)  # it lists all of moto's folders on each request
    return guarded(moto, moto_state.Buckets(folder.path / "s3"))


def main(descriptor: str, data_dir: str) -> None:
    with serving(application(Folder(Path(data_dir))), socket.socket(fileno=int(descriptor)), threads=16):
        sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
