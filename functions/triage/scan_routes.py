"""The record of a node's scans."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from tamperline.access import policy
from tamperline.api.operations import Operation, Success
from tamperline.api.queries import PageQuery
from tamperline.api.scans import NodeScans, Scan
from tamperline.errors import Refusal
from tamperline.scans import listing, store
from tamperline.web.domain_access import in_domain
from tamperline.web.operator import Call, requires
from tamperline.web.paging import MAX_PAGE_BYTES, Pager
from tamperline.web.response import Response, size_in_answer

from .package_routes import own_node
from .services import Services


@Operation(
    "fleet",
    "ListNodeScans",
    "List a node's scans, the last to arrive first",
    query=PageQuery,
    answers={200: Success(NodeScans, "A page. It is empty for an agent that sends no records.")},
)
@requires(policy.SEE_SCANS)
def list_scans(call: Call, services: Services) -> Response:
    with in_domain(call, "scan.list") as (domain_id, _):
        node_id = own_node(call, domain_id, call.request.path_id("id", code="invalid_node_id"))
        pager = Pager(call, f"scans:{node_id}", PageQuery)
    setups: dict[str, Any] = {}

    def show(rows: Sequence[listing.Listed]) -> Iterator[Scan]:
        """It ends the page early if the setups get too large."""
        size = 0
        for day, _, scan in rows:
            if scan.setup not in setups and (setup := store.read_setup(call.db, domain_id, scan.setup)):
                size += size_in_answer(shown := setup.to_json())
                if setups and size > MAX_PAGE_BYTES:
                    return
                setups[scan.setup] = shown
            members = scan._asdict()
            yield Scan(finished_at=datetime.fromtimestamp(members.pop("at"), UTC), received_on=str(day), **members)

    try:
        line = listing.line_of(call.db, call.actor.pepper, domain_id, node_id)
        found = listing.newest_first(call.db, node_id, line, pager.after, pager.limit + 1) if line else iter(())
        items = pager.read_together(
            lambda limit: list(islice(found, limit)), position=lambda row: (str(row.day), row.position), show=show
        )
    except ValueError as error:
        raise Refusal("internal", f"{error}; run `tamperline audit verify --evidence`") from error
    owes = bool(line and line.pin)
    return Response(200, NodeScans(items=items, setups=setups, owes_comparison=owes, next_cursor=pager.next_cursor))
