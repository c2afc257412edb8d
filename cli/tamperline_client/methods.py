"""What the groups of the client's methods have in common."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tamperline_client.call import Call, json_body

if TYPE_CHECKING:
    from tamperline_client.transport import Transport

PAGE = {"limit": 200}


class Methods:
    _transport: "Transport"

    def _get(self, path: str, /) -> Any:
        return self._transport.json(Call("GET", path))

    def _list(self, path: str, /, **query: object) -> Iterator[Any]:
        return self._transport.items(Call("GET", path, query={**query, **PAGE}))

    def _call(self, method: str, path: str, /, **fields: object) -> Any:
        return self._transport.json(Call(method, path, json_body(**fields)))

    def _changes(self, call: Call) -> bool:
        """Whether the call changed anything."""
        return self._transport.send(call).headers["x-changed"] == "true"
