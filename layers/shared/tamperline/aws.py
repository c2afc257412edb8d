"""AWS clients with bounded patience, and secrets."""

from functools import cache
from threading import Lock
from typing import Any

import boto3
from aws_lambda_powertools.utilities.parameters import SecretsProvider
from botocore.config import Config

_SESSION_LOCK = Lock()  # boto3's default session is not safe to make clients from in several threads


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
        return boto3.client(service, config=config)


@cache
def _secrets() -> SecretsProvider:
    return SecretsProvider(boto3_client=client("secretsmanager"))


def secret(secret_id: str, *, fresh: bool = False) -> str:
    """A Secrets Manager string, at most five minutes old unless `fresh`."""
    return str(_secrets().get(secret_id, max_age=300, force_fetch=fresh))
