"""Sending an inventory, with those of its file lists that the service lacks. Only the agent does."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from tamperline.packages.formats.files import MAX_PER_REQUEST, MAX_REQUEST_BYTES
from tamperline_client.call import LONG_ATTEMPT_SECONDS, Call
from tamperline_client.errors import ApiError

if TYPE_CHECKING:
    from tamperline_client.transport import Transport

_ENVELOPE = b'{"lists":[%b]}'


def send(transport: "Transport", node_id: str, body: str, lists: Callable[[list[str]], Iterable[bytes]]) -> None:
    """`lists` gives those that have these digests. The same body is stored once, however often it is sent."""

    def post(route: str, content: str) -> None:
        path = f"/v1/nodes/{node_id}/{route}"
        transport.send(Call("POST", path, content, credential=f"node:{node_id}", seconds=LONG_ATTEMPT_SECONDS))

    try:
        post("inventories", body)
    except ApiError as refusal:
        if refusal.code != "file_lists_missing":
            raise
        for batch in _batches(lists(refusal.details.get("missing", []))):
            post("file-lists", (_ENVELOPE % b",".join(batch)).decode())
        post("inventories", body)


def _batches(lists: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = len(_ENVELOPE)
    for each in lists:
        if batch and (len(batch) == MAX_PER_REQUEST or size + len(each) > MAX_REQUEST_BYTES):
            yield batch
            batch, size = [], len(_ENVELOPE)
        batch.append(each)
        size += len(each) + 1
    if batch:
        yield batch
