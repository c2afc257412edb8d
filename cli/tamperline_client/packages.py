"""The client's methods for what hosts have installed, and for their upgrades."""

from collections.abc import Iterator
from typing import Any, cast

from tamperline_client import days, models
from tamperline_client.call import LONG_ATTEMPT_SECONDS, Call, segment
from tamperline_client.methods import Methods


class PackageMethods(Methods):
    """A method that takes a `limit` stops at so many `items`, and its answer has a `next_cursor` if more follow."""

    def node_packages(
        self,
        domain_id: str,
        node_id: str,
        *,
        search: str | None = None,
        show: str | None = None,
        limit: int | None = None,
    ) -> models.NodePackages:
        """By name. It has no `reported_at` if the node has sent no inventory. `show` is `all` or `unchecked`."""
        call = _call(domain_id, f"nodes/{segment(node_id)}/packages", {"search": search, "show": show})
        return cast("models.NodePackages", self._pages(call, limit))

    def upgrades(
        self,
        domain_id: str,
        *,
        node_id: str | None = None,
        since: str | None = None,
        until: str | None = None,
        state: str | None = None,
        package: str | None = None,
        change: str | None = None,
        result: str | None = None,
    ) -> Iterator[models.Upgrade]:
        """Newest first. With `package`, `change` or `result`, each has only the packages that fit."""
        query = {"node_id": node_id, "state": state, "package": package, "change": change, "result": result}
        return self._transport.items(_call(domain_id, "upgrades", query | _period(since, until)))

    def changed_files(
        self,
        domain_id: str,
        *,
        upgrade_id: str | None = None,
        package: str | None = None,
        violation_id: str | None = None,
        limit: int | None = None,
    ) -> models.ChangedFiles:
        """Of an upgrade, or of one package in it; or those behind a violation that stands for a package."""
        query = {"upgrade_id": upgrade_id, "package": package, "violation_id": violation_id}
        return cast("models.ChangedFiles", self._pages(_call(domain_id, "changed-files", query), limit))

    def rollout(self, domain_id: str, *, since: str | None = None, until: str | None = None) -> models.Rollout:
        """By default, of the last week. If it is `incomplete`, its own `since` says how far back it reaches."""
        return cast("models.Rollout", self._transport.json(_call(domain_id, "rollout", _period(since, until))))

    def find_nodes(
        self,
        domain_id: str,
        *,
        digest: str | None = None,
        path: str | None = None,
        package: str | None = None,
        below: str | None = None,
        limit: int | None = None,
    ) -> models.NodeMatches:
        """Give one of `digest`, `path` and `package`. See `nodes_without_inventory` before you trust an empty list."""
        query = {"digest": digest, "path": path, "package": package, "below": below}
        return cast("models.NodeMatches", self._pages(_call(domain_id, "nodes", query), limit))


def _call(domain_id: str, route: str, query: dict[str, Any]) -> Call:
    return Call("GET", f"/v1/domains/{segment(domain_id)}/{route}", query=query, seconds=LONG_ATTEMPT_SECONDS)


def _period(since: str | None, until: str | None) -> dict[str, str | None]:
    return {"from": days.first_instant(since), "to": days.last_instant(until)}
