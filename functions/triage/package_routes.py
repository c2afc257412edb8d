"""What a Domain's hosts have installed, and their upgrades."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar
from uuid import UUID

from tamperline.access import policy
from tamperline.api.operations import Operation, Success
from tamperline.api.packages import (
    ChangedFileQuery,
    ChangedFiles,
    FindQuery,
    NodeMatches,
    NodePackageQuery,
    NodePackages,
    Rollout,
    RolloutQuery,
    Upgrade,
    UpgradeList,
    UpgradeQuery,
)
from tamperline.errors import Refusal
from tamperline.fleet import node_store
from tamperline.packages.documents import Damaged
from tamperline.packages.hosts.reader import Reader
from tamperline.packages.queries import changed_files, find, installed, inventories, rollout, upgrades
from tamperline.packages.queries.outcomes import NOT_CHECKED
from tamperline.packages.queries.wanted import Wanted
from tamperline.times import countdown, now
from tamperline.web import query
from tamperline.web.api import RETRY_AFTER
from tamperline.web.domain_access import in_domain
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager, within_size
from tamperline.web.response import Response

from . import package_answers as answers
from .services import Services

SEARCH_SECONDS = 5.0  # after which a page ends, however short it is

Found = TypeVar("Found")
Item = TypeVar("Item")


@contextmanager
def _naming_damage() -> Iterator[None]:
    """An answer without that document would have a gap that nobody sees. Its node may also have just been deleted."""
    try:
        yield
    except Damaged as error:
        detail = f"{error}; if this lasts, run `tamperline audit verify --evidence`"
        raise Refusal("internal", detail, headers=RETRY_AFTER) from error


@Operation(
    "packages",
    "ListNodePackages",
    "List a node's packages, by name",
    query=NodePackageQuery,
    answers={200: Success(NodePackages, "A page, from the node's latest inventory.")},
)
@requires(policy.SEE_VIOLATIONS)
@_naming_damage()
def list_packages(call: Call, services: Services) -> Response:
    with in_domain(call, "package.list") as (domain_id, _):
        node_id = own_node(call, domain_id, call.request.path_id("id", code="invalid_node_id"))
        pager = Pager(call, f"packages:{node_id}", NodePackageQuery)
    reported_at, checks = installed.of_node(call.db, _reader(call, services, domain_id), domain_id, node_id)
    unchecked = {package for package, check in checks.items() if check.state in NOT_CHECKED}
    search, after = (pager.query.search or "").lower(), tuple(pager.after or ())
    listed = sorted(
        ((*each[1:], each.manager), each)
        for each in (unchecked if pager.query.show == "unchecked" else checks)
        if search in each.name.lower()
    )
    items = pager.read(
        lambda limit: [row for row in listed if row[0] > after][:limit],
        position=lambda row: row[0],
        show=lambda row: answers.installed(row[1], checks[row[1]]),
    )
    counts = {"package_count": len(checks), "unchecked_count": len(unchecked)}
    return Response(200, NodePackages(reported_at=reported_at, **counts, items=items, next_cursor=pager.next_cursor))


@Operation(
    "packages",
    "ListUpgrades",
    "List the upgrades of a node or a Domain, newest first",
    query=UpgradeQuery,
    answers={200: Success(UpgradeList, "A page. It may be short, or empty, and still have a next one.")},
)
@requires(policy.SEE_VIOLATIONS)
@_naming_damage()
def list_upgrades(call: Call, services: Services) -> Response:
    with in_domain(call, "upgrade.list") as (domain_id, _):
        pager = Pager(call, f"upgrades:{domain_id}:{call.request.query.get('node_id', '')}", UpgradeQuery)
        asked = pager.query
        scope = _scope(domain_id, asked.node_id and own_node(call, domain_id, asked.node_id), asked.since, asked.until)
    filters = upgrades.Filter(asked.state, asked.package, asked.change, asked.result)

    def show(page: Sequence[upgrades.Upgrade]) -> Iterator[Upgrade]:
        names = node_store.names(call.db, [domain_id], (each.inventory.node_id for each in page))
        return (answers.upgrade(each, names) for each in page)

    found = upgrades.search(call.db, _reader(call, services, domain_id), scope, filters, pager.after)
    items = _page_of(pager, found, show)
    return Response(200, UpgradeList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "packages",
    "ListChangedFiles",
    "List the files behind an upgrade or a package's finding",
    query=ChangedFileQuery,
    answers={200: Success(ChangedFiles, "A page. What differs or is unchecked comes first, then what is sensitive.")},
)
@requires(policy.SEE_VIOLATIONS)
@_naming_damage()
def list_files(call: Call, services: Services) -> Response:
    with in_domain(call, "upgrade.files") as (domain_id, _):
        pager = Pager(call, f"changed-files:{domain_id}", ChangedFileQuery)
        asked, package = pager.query, pager.query.package
        if asked.upgrade_id and not asked.violation_id:
            row = inventories.get(call.db, domain_id, asked.upgrade_id)
        elif asked.violation_id and not (asked.upgrade_id or package):
            row, package = inventories.behind(call.db, domain_id, asked.violation_id)
        else:
            raise Refusal("invalid_filter", "give either upgrade_id, perhaps with package, or violation_id")
        # A later verdict has another order, so all pages follow that of the first.
        row_id, verdict, start = pager.after or (row.id, row.verdict, 0)
        if str(row_id) != str(row.id):
            raise Refusal("invalid_cursor", "the cursor belongs to another upgrade; start from the first page")
    reader = _reader(call, services, domain_id)
    judged = inventories.verdict_of(reader, row._replace(verdict=verdict))
    files = changed_files.read(reader, inventories.changes_of(reader, row), judged, package)
    items = pager.read(
        lambda limit: list(enumerate(files[start : start + limit], start + 1)),
        position=lambda last: (row.id, verdict, last[0]),
        show=lambda each: answers.changed_file(each[1]),
    )
    page = ChangedFiles(upgrade_id=row.id, file_count=len(files), items=items, next_cursor=pager.next_cursor)
    return Response(200, page)


@Operation(
    "packages",
    "GetRollout",
    "Count the nodes that each package version reached in a period",
    query=RolloutQuery,
    answers={200: Success(Rollout, "The rollout.")},
    never=[404],
)
@requires(policy.SEE_VIOLATIONS)
@_naming_damage()
def get_rollout(call: Call, services: Services) -> Response:
    with in_domain(call, "rollout.get") as (domain_id, _):
        asked = query.read(call.request, RolloutQuery)
        until = asked.until or now()
        since = asked.since or until - min(timedelta(weeks=1), until - datetime.min.replace(tzinfo=UTC))
        scope = _scope(domain_id, None, since, until)
    found = rollout.read(call.db, _reader(call, services, domain_id), scope)
    names = node_store.names(call.db, [domain_id], (id_ for each in found.versions for id_ in each.some_nodes))
    answer = Rollout(
        since=found.cut_at or since,
        until=until,
        incomplete=bool(found.cut_at) or None,
        node_count=found.verified + found.pending + found.findings,
        verified_node_count=found.verified,
        pending_node_count=found.pending,
        findings_node_count=found.findings,
        version_count=found.version_count,
        versions=within_size(answers.version(each, names) for each in found.versions),
    )
    return Response(200, answer)


@Operation(
    "packages",
    "FindNodes",
    "Find the nodes that have a digest, a path or a package",
    query=FindQuery,
    answers={200: Success(NodeMatches, "A page, by node id, without retired nodes. A short one may have a next.")},
    never=[404],
)
@requires(policy.SEE_VIOLATIONS)
@_naming_damage()
def find_nodes(call: Call, services: Services) -> Response:
    with in_domain(call, "node.find") as (domain_id, _):
        pager = Pager(call, f"find:{domain_id}", FindQuery)
        wanted = Wanted.checked(**pager.query.model_dump())
    found = find.search(call.db, _reader(call, services, domain_id), domain_id, wanted, pager.after, pager.limit + 1)
    items = _page_of(pager, found, lambda page: map(answers.match, page))
    unsearched = find.count_without_inventory(call.db, domain_id)
    return Response(200, NodeMatches(items=items, next_cursor=pager.next_cursor, nodes_without_inventory=unsearched))


def _reader(call: Call, services: Services, domain_id: UUID) -> Reader:
    return Reader(call.db, domain_id, services.documents)


def own_node(call: Call, domain_id: UUID, node_id: UUID) -> UUID:
    if node_store.domain_of(call.db, node_id) != domain_id:
        raise Refusal("node_not_found", f"this Domain has no Node {node_id}")
    return node_id


def _scope(domain_id: UUID, node_id: UUID | None, since: datetime | None, until: datetime | None) -> inventories.Scope:
    if since and until and until < since:
        raise Refusal("invalid_filter", "to is before from")
    return inventories.Scope(domain_id, node_id, since, until)


def _page_of(
    pager: Pager[Any], search: Iterable[tuple[object, Found | None]], show: Callable[[Sequence[Found]], Iterable[Item]]
) -> list[Item]:
    """`search` gives each position that it has passed, with what it found there."""
    found: list[tuple[object, Found]] = []
    seconds_left = countdown(SEARCH_SECONDS)
    for position, each in search:
        found += [] if each is None else [(position, each)]
        if len(found) > pager.limit:
            break
        if seconds_left() < 0:
            pager.continue_after(position)
            break
    return pager.read_together(
        lambda _: found, position=lambda last: last[0], show=lambda page: show([each for _, each in page])
    )
