"""One POST of a message. A redirect is not followed."""

from collections.abc import Mapping
from typing import NamedTuple

from tamperline.outbound.guard import Reach
from tamperline.outbound.request import request
from tamperline.times import Clock


class Answer(NamedTuple):
    status: int
    retry_after: str | None


def post(url: str, body: bytes, headers: Mapping[str, str], *, seconds_left: Clock, allow_loopback: bool) -> Answer:
    """Raises NoAnswer. The answer's body is never read."""
    headers = {"content-type": "application/json", **headers}
    with request("POST", url, Reach(loopback=allow_loopback), seconds_left, body, headers) as response:
        return Answer(response.status, response.getheader("retry-after"))
