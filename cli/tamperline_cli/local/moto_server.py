"""moto on a socket that it inherits. Run as `python -m ... SOCKET_FD`; it ends when its input does."""

import socket
import sys
import threading
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app

from tamperline_cli.local.serving import serving


def guarded(moto: WSGIApplication) -> WSGIApplication:
    one_at_a_time = threading.Lock()  # moto's backends take no locks of their own

    def app(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        # moto would let any web page that the user has open call it, and has routes that reset and dump it.
        if "HTTP_ORIGIN" in environ or "HTTP_SEC_FETCH_SITE" in environ or environ["PATH_INFO"].startswith("/moto-api"):
            start_response("403 Forbidden", [])
            return []
        if environ.get("HTTP_X_AMZ_TARGET", "").endswith("ReceiveMessage"):  # a long poll must not hold up the rest
            return moto(environ, start_response)
        with one_at_a_time:
            return moto(environ, start_response)

    return app


if __name__ == "__main__":
    with serving(
        guarded(DomainDispatcherApplication(create_backend_app)), socket.socket(fileno=int(sys.argv[1])), threads=16
    ):
        sys.stdin.read()
