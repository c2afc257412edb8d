"""Responses, and problems (RFC 9457)."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, cast
from urllib.parse import quote

from pydantic import BaseModel

from tamperline import VERSION
from tamperline.api.answers import AS_TEXT, Answer, fields_of
from tamperline.api.problems import Problem
from tamperline.errors import Refusal
from tamperline.web.request import Request

_PROBLEM_TYPES = "https://plexsphere.dev/errors/"  # existing clients match on this prefix


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    body: Answer | str | None = None  # a string goes out as it is
    headers: Mapping[str, str] = field(default_factory=dict)

    def to_lambda(self, correlation_id: str) -> dict[str, Any]:
        headers = {
            "x-correlation-id": correlation_id,
            "x-tamperline-version": VERSION,
            "cache-control": "no-store",
            "x-content-type-options": "nosniff",
        }
        if self.body is not None:
            headers["content-type"] = "application/json"
        return {
            "statusCode": self.status,
            "headers": headers | dict(self.headers),
            "body": _ENCODER.encode(self.body) if isinstance(self.body, Answer) else self.body or "",
            "isBase64Encoded": False,
        }


def problem(request: Request, status: int, refusal: Refusal) -> Response:
    body = Problem(
        type=_PROBLEM_TYPES + refusal.code.replace("_", "-"),
        title=HTTPStatus(status).phrase,
        status=status,
        detail=refusal.detail,
        instance=quote(request.path, errors="replace"),
        code=refusal.code,
        correlation_id=request.correlation_id,
        **cast("Mapping[str, Any]", refusal.fields),
    )
    return Response(status, body, {"content-type": "application/problem+json", **error_headers(status, refusal)})


def error_headers(status: int, refusal: Refusal) -> dict[str, str]:
    return ({"www-authenticate": "Bearer"} if status == 401 else {}) | dict(refusal.headers)


def size_in_answer(value: object) -> int:
    """The bytes that a value takes in a function's answer, where the body is JSON inside a JSON string."""
    text = _ENCODER.encode(value)
    return len(text) + text.count("\\") + text.count('"') + 1


def as_json_values(body: Answer) -> dict[str, Any]:
    """A body as its reader will get it, with ids and times as text."""
    return dict(json.loads(_ENCODER.encode(body)))


def _to_json(value: object) -> object:
    if isinstance(value, BaseModel):
        return fields_of(value)
    if type(value) in AS_TEXT:
        return AS_TEXT[type(value)](value)
    raise TypeError(f"{type(value).__name__} has no JSON form")


_ENCODER = json.JSONEncoder(default=_to_json, separators=(",", ":"))
