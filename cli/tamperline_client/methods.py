"""What the groups of the client's methods have in common."""

from collections.abc import Iterator
from dataclasses import replace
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

    def _pages(self, call: Call, limit: int | None) -> Any:
        """The last page's answer, with the items of all; and their setups, if they are scans."""
        items: list[Any] = []
        setups: dict[str, Any] = {}
        while True:
            size = PAGE["limit"] if limit is None else limit - len(items)
            page = self._transport.json(replace(call, query={**call.query, "limit": size}))
            items += page["items"]
            setups |= page.get("setups", {})
            if "next_cursor" not in page or (limit is not None and len(items) >= limit):
                return page | {"items": items} | ({"setups": setups} if setups else {})
            call = replace(call, query={**call.query, "cursor": page["next_cursor"]})

    def _call(self, method: str, path: str, /, **fields: object) -> Any:
        return self._transport.json(Call(method, path, json_body(**fields)))

    def _changes(self, call: Call) -> bool:
        """Whether the call changed anything."""
        return self._transport.send(call).headers["x-changed"] == "true"
