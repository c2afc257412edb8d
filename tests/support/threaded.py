"""A server of the standard library in a thread. Its own `serve_forever` polls, so stopping it means a wait."""

import select
import socket
import threading
from contextlib import contextmanager


@contextmanager
def serving(server):
    stop, stopped = socket.socketpair()

    def serve():
        poller = select.poll()
        for each in (server, stopped):
            poller.register(each, select.POLLIN)
        while stopped.fileno() not in dict(poller.poll()):
            server.handle_request()

    server.timeout = 0
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.close()
        thread.join()
        stopped.close()
