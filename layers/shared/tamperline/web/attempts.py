"""Giving all attempts of one call the same refusal.

An idempotency key keeps a late attempt from acting twice. But a refusal does not use the key up, so that the caller can
mend the cause and send it again. A late attempt could then do what its caller has been told was refused. A client
prevents that by sending one `X-Call-Id` with all attempts of a call.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from tamperline.db import idempotency
from tamperline.db.connection import Database
from tamperline.errors import Refusal
from tamperline.web.request import Request


@contextmanager
def replay_stored_refusal(request: Request, database: Database, scope: bytes) -> Iterator[None]:
    key = idempotency.Key(scope, f"{request.headers['x-call-id']}\0{request.route}", None)
    if earlier := idempotency.earlier(database.connection(), key):
        raise Refusal(**earlier)
    try:
        yield
    except Refusal as refusal:
        if refusal.code != "internal":  # which the caller is meant to retry
            stored = vars(refusal)
            idempotency.once(database.connection(), key, lambda: stored)
        raise
