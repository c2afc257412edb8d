"""AWS clients with bounded patience, and secrets."""

import time
from collections.abc import Iterator
from functools import cache, lru_cache
from threading import Lock
from typing import Any

import botocore.session  # not boto3, which would load S3's transfer manager at every cold start
from botocore.config import Config

_ROTATION_SECONDS = 2
_SECRET_SECONDS = 300
_SESSION_LOCK = Lock()  # a session is not safe to make clients from in several threads


@cache
def client(service: str, *, timeout: float = 3, attempts: int = 2) -> Any:
    """botocore's own default is to wait a minute, five times over: longer than any of our deadlines."""
    config = Config(
        connect_timeout=timeout,
        read_timeout=timeout,
        retries={"mode": "standard", "total_max_attempts": attempts},
        tcp_keepalive=True,
    )
    with _SESSION_LOCK:
        return _session().create_client(service, config=config)


@cache
def _session() -> Any:
    return botocore.session.get_session()


@cache
def _secrets() -> dict[str, tuple[str, float]]:
    """Each that has been read, and when."""
    return {}


def secret(secret_id: str, *, fresh: bool = False) -> str:
    """A Secrets Manager string, at most five minutes old unless `fresh`."""
    known = _secrets().get(secret_id)
    if fresh or known is None or time.time() - known[1] > _SECRET_SECONDS:
        answer = client("secretsmanager").get_secret_value(SecretId=secret_id, VersionStage="AWSCURRENT")
        known = _secrets()[secret_id] = (answer["SecretString"], time.time())
    return known[0]


def rotated(secret_id: str) -> Iterator[str]:
    """The values that a secret may have had in another environment: its newest, and the one before."""
    for stage in ("AWSCURRENT", "AWSPREVIOUS"):
        if value := _stage(secret_id, stage, int(time.time() // _ROTATION_SECONDS)):
            yield value


@lru_cache(maxsize=8)
def _stage(secret_id: str, stage: str, _period: int) -> str | None:
    """Remembered for a moment, also if absent, since any caller can make us ask."""
    manager = client("secretsmanager")
    try:
        return str(manager.get_secret_value(SecretId=secret_id, VersionStage=stage)["SecretString"])
    except manager.exceptions.ResourceNotFoundException:
        return None
