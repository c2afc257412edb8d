"""An HTTP API event (payload 2.0), read once."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from uuid import UUID

from tamperline.chain.actor import Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.errors import Refusal
from tamperline.ids import parse_uuid, uuid7
from tamperline.text import quoted, storable

_CORRELATION_ID = re.compile(r"[A-Za-z0-9._:-]{1,128}")
MAX_IDEMPOTENCY_KEY = 128
_MAX_USER_AGENT = 512


@dataclass(frozen=True, slots=True, repr=False)
class Request:
    method: str
    route: str  # the template's path, such as /v1/fleet/nodes/{id}; unlike `path`, it is safe to log
    path: str
    params: Mapping[str, str]
    query: Mapping[str, str]
    raw_query: str
    headers: Mapping[str, str]
    body: bytes
    source_ip: str | None
    correlation_id: str
    pool_client_id: str | None = None  # of the stack's own Cognito pool; the gateway sets it, never the caller

    @classmethod
    def from_event(cls, event: Mapping[str, Any]) -> Self:
        http = event["requestContext"]["http"]
        headers = {name.lower(): storable(value) for name, value in (event.get("headers") or {}).items()}
        body = event.get("body") or ""
        offered = headers.get("x-correlation-id", "")
        return cls(
            method=http["method"],
            route=event["routeKey"].rpartition(" ")[2],
            path=event["rawPath"],
            params=event.get("pathParameters") or {},
            query={name: storable(value) for name, value in (event.get("queryStringParameters") or {}).items()},
            raw_query=event.get("rawQueryString") or "",
            headers=headers,
            body=base64.b64decode(body) if event.get("isBase64Encoded") else body.encode("utf-8", "surrogatepass"),
            source_ip=http.get("sourceIp"),
            correlation_id=offered if _CORRELATION_ID.fullmatch(offered) else str(uuid7()),
            pool_client_id=(event.get("stageVariables") or {}).get("PoolClientId"),
        )

    @property
    def bearer(self) -> str:
        """The bearer credential, or the empty string."""
        scheme, _, credential = self.headers.get("authorization", "").strip().partition(" ")
        return credential.strip() if scheme.lower() == "bearer" else ""

    def actor(self, subject: str, pepper: Pepper) -> Actor:
        user_agent = self.headers.get("user-agent", "")[:_MAX_USER_AGENT]
        return Actor(subject, self.correlation_id, pepper, self.source_ip, user_agent)

    def idempotency_key(self, *, code: str) -> str | None:
        keys = {self.headers.get(name, "").strip() for name in ("x-idempotency-key", "idempotency-key")} - {""}
        if len(keys) > 1:
            raise Refusal(code, "X-Idempotency-Key and Idempotency-Key differ; send one of them")
        key = keys.pop() if keys else None
        if key and len(key) > MAX_IDEMPOTENCY_KEY:
            raise Refusal(code, f"the idempotency key has {len(key)} characters; the most is {MAX_IDEMPOTENCY_KEY}")
        return key

    def path_id(self, name: str, *, code: str) -> UUID:
        value = parse_uuid(self.params[name])
        if value is None or value.int == 0:
            raise Refusal(code, f"the path's {name} {quoted(self.params[name])} is not a non-zero UUID")
        return value
