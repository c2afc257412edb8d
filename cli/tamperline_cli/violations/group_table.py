"""How groups are shown, and the columns that the list of violations shares with them."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from tamperline import change_words
from tamperline_cli import lookup
from tamperline_cli.nodes import node_lookup
from tamperline_cli.violations import details, handles, urgency
from tamperline_client import Client, TamperlineError, models, tabular
from tamperline_terminal.output import Columns, ago, escaped, say, short_time, show_rows, some

SHOWN_DIGITS = 16  # of a digest
PIPED_CHANGE: Columns[Any] = {"change": lambda each: each.get("change"), "summary": change_words.describe}
_MOST_HOSTS = 3
_ROOM_FOR_HOSTS = 22  # on a terminal


def show(
    api: Client,
    groups: Sequence[models.ViolationGroup],
    *,
    domain_id: str | None,
    folded: bool,
    as_json: bool,
    none: str,
) -> None:
    """From then on, `--group` knows their handles."""
    handles.remember_groups(groups, folded=folded)
    rows: list[Any] = [{"handle": handles.group_handle(each), **each} for each in groups]
    incident: Columns[Any] = {
        "artifact": lambda each: each["artifact_id"],
        "observed": lambda each: observed(each)[:SHOWN_DIGITS],
        "count": lambda each: each["count"],
    }
    terminal: Columns[Any] = {
        "handle": lambda each: each["handle"],
        **domain_column(groups),
        **incident,
        "observed": _observed_change,
        "hosts": lambda each: some_hosts(each, room=_ROOM_FOR_HOSTS),
        "last seen": lambda each: ago(each["last_seen"]),
    }
    shorten = host_shortener(api, domain_id)
    narrow: Columns[Any] = {
        **terminal,
        "hosts": lambda each: some_hosts(each, room=1, shorten=shorten),
        **({"note": urgency.marks} if any(map(urgency.marks, groups)) else {}),
    }
    show_rows(
        rows,
        {
            "handle": lambda each: each["handle"],
            **incident,
            "nodes": lambda each: each["node_count"],
            "last seen": lambda each: short_time(each["last_seen"]),
            "note": lambda each: "OUTLIER" if each["outlier"] else None,
            "domain": lambda each: each.get("domain_slug"),
            "hosts": some_hosts,
            **PIPED_CHANGE,
            **urgency.PIPED,
        },
        terminal={**terminal, "note": urgency.marks},
        narrow=narrow,
        narrowest=urgency.without_reasons(narrow),
        as_json=as_json,
        none=none,
    )
    say_reasons(map(reason_not_checked, groups), as_json=as_json)
    if sys.stdout.isatty() and not as_json:
        details.show_of_groups(rows)


def reason_not_checked(item: Mapping[str, Any]) -> str | None:
    after = item.get("observed_attributes", {})
    return after.get("error") if after.get("verdict") in (*change_words.UNCHECKED, "unknown_version") else None


def brief_change(item: Mapping[str, Any], *, digest: str = "") -> str:
    """Without why a package was not checked, which `say_reasons` gives."""
    return change_words.describe(item, digest=digest).removesuffix(f": {reason_not_checked(item)}")


def say_reasons(reasons: Iterable[str | None], *, as_json: bool) -> None:
    """Below a terminal's table, and each once: a patch day without a source has the same one in every row."""
    if sys.stdout.isatty() and not as_json and (distinct := [each for each in dict.fromkeys(reasons) if each]):
        say("\n" + "\n".join(map(escaped, some(distinct))))


def observed(item: Mapping[str, Any]) -> str:
    """Empty where there was no content to hash, or a group has several digests."""
    return item.get("observed_fingerprint") or tabular.hex_digest(item.get("observed_checksum", ""))


def files_differ(group: models.ViolationGroup) -> bool:
    """Its hosts have made the same edit, but have no one digest."""
    return group.get("same_edit", False) and not observed(group)


def domain_column(rows: Iterable[Mapping[str, Any]]) -> Columns[Any]:
    """For a terminal, which has no room to repeat one Domain in every row."""
    if len({row["domain_id"] for row in rows}) < 2:
        return {}
    return {"domain": lambda row: row.get("domain_slug") or lookup.handle(row["domain_id"])}


def host_shortener(api: Client, domain_id: str | None) -> Callable[[str], str]:
    """For a host's name: its first label, if `--node` takes that. The service is asked only if it could matter."""

    @cache
    def short_names() -> dict[str, str]:
        try:
            return node_lookup.short_names(api, domain_id)
        except TamperlineError:
            return {}

    return lambda name: short_names().get(name, name) if "." in name else name


def _observed_change(group: models.ViolationGroup) -> str:
    """The digest alone stands for a plain change of content."""
    digest = "(same edit)" if files_differ(group) else observed(group)[:SHOWN_DIGITS]
    if digest and change_words.describe(group) == change_words.CONTENT:
        return digest
    return brief_change(group, digest=digest)


def some_hosts(group: Mapping[str, Any], *, room: int | None = None, shorten: Callable[[str], str] = str) -> str:
    shown = [shorten(node.get("name", "")) or lookup.handle(node["id"]) for node in group["nodes"][:_MOST_HOSTS]]
    while room and len(shown) > 1 and len(", ".join(shown)) > room:
        shown.pop()
    more = group["node_count"] - len(shown)
    return ", ".join(shown) + (f" +{more}" if more > 0 else "")
