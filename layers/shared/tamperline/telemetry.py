"""Logs and metrics. Neither ever holds a credential, a request body or a person's identity."""

import os
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit
from aws_lambda_powertools.utilities.typing import LambdaContext

from tamperline import end_cold_start, ids

# The stack's name, so that two stacks in one account do not set off each other's alarms.
NAMESPACE = os.environ.get("POWERTOOLS_METRICS_NAMESPACE", "tamperline")

logger = Logger(utc=True, use_rfc3339=True, location=None)

_metrics: ContextVar[EphemeralMetrics] = ContextVar("metrics")
# An error's text may quote the values that caused it: ids, addresses, tokens, digests.
_SENSITIVE = re.compile(rf"{ids.PATTERN}|\S+@\S+|(?=[\w+=-]*\d)[\w+=-]{{32,}}|\d+\.\d+\.\d+\.\d+")


@contextmanager
def invocation(service: str, **log_keys: str) -> Iterator[None]:
    """Put `log_keys` on every log line inside, and emit the metrics gathered inside as one record."""
    metrics = _metrics.get(None) or EphemeralMetrics(namespace=NAMESPACE)  # no dimension: alarms are about the stack
    _metrics.set(metrics)
    logger.thread_safe_append_keys(service=service, **log_keys)
    try:
        yield
    finally:
        if metrics.metric_set:
            metrics.flush_metrics()
        logger.thread_safe_clear_keys()
        end_cold_start()


class JobFailed(Exception):
    """Tells Lambda of a failure without handing it the original error, whose text it would print in full."""


@contextmanager
def job(service: str, context: LambdaContext) -> Iterator[None]:
    """An invocation that is no HTTP request."""
    with invocation(service, request_id=context.aws_request_id):
        try:
            yield
        except Exception as error:  # noqa: BLE001
            log_failure("the job failed", error)
            raise JobFailed(describe(error)) from None


def measure(name: str, value: float = 1, unit: MetricUnit = MetricUnit.Count) -> None:
    _metrics.get().add_metric(name=name, unit=unit, value=value)


def describe(error: BaseException) -> str:
    """An error's type and first line, with whatever looks like an identity or a secret struck out.

    The first line only: PostgreSQL's DETAIL and pydantic's later lines repeat the offending row or input.
    """
    first_line = str(error).partition("\n")[0][:500]
    return f"{type(error).__name__}: {_SENSITIVE.sub('[redacted]', first_line)}"


def log_failure(message: str, error: BaseException) -> None:
    frames = traceback.extract_tb(error.__traceback__)
    logger.error(
        message,
        error=describe(error),
        cause=describe(error.__cause__) if error.__cause__ else None,
        stack=[f"{Path(frame.filename).name}:{frame.lineno} {frame.name}" for frame in frames[-12:]],
    )
