"""Which columns of a list of nodes mean what. An inventory has columns of its own, and some have our headings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tamperline.text import quoted

NamedHeadings = Mapping[str, str]  # by meaning, the headings that the command line names
IDS = ("id", "project_id", "resource_id")
_PLAIN_NAMES = ("name", "nodename")
# Best first: beside a `hostname`, a `host` is often the machine that it runs on.
_HOST_NAMES = (
    *("hostname", "computername", "servername", "machinename", "devicename"),
    *("fqdn", "dnsname", "dnshostname", "host", "computer", "server", "machine", "hostnames", "hosts"),
)
_MEANINGS = {
    **dict.fromkeys(("id", "nodeid", "node"), "id"),
    **dict.fromkeys(("domain", "domainid", "domainslug"), "domain"),
    **dict.fromkeys(("project", "projectid"), "project_id"),
    **dict.fromkeys(("resource", "resourceid"), "resource_id"),
    **dict.fromkeys((*_PLAIN_NAMES, *_HOST_NAMES), "name"),
    "secret": "secret",
}
_MEANT_AS_UUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-", re.IGNORECASE)


class UnclearHeader(Exception):
    """The header does not say enough."""


@dataclass(frozen=True)
class Column:
    place: int
    heading: str
    cells: Sequence[str]

    @property
    def word(self) -> str:
        return _normalised(self.heading)

    def has_uuids(self) -> bool:
        """One is enough: the others are then mistakes, and not another kind of id."""
        return any(_MEANT_AS_UUID.search(cell) for cell in self.cells)


def meaning(heading: str, chosen: NamedHeadings) -> str | None:
    word = _normalised(heading)
    return next((name for name, each in chosen.items() if word == _normalised(each)), _MEANINGS.get(word))


def is_header(cells: Sequence[str], chosen: NamedHeadings) -> bool:
    return any(meaning(cell, chosen) in ("name", "id") for cell in cells)


def choose(columns: Sequence[Column], chosen: NamedHeadings, *, has_default_domain: bool) -> dict[str, Column]:
    """The column to use for each meaning that has one."""
    found: dict[str | None, list[Column]] = {name: [] for name in _MEANINGS.values()}
    for column in columns:
        found[meaning(column.heading, chosen)].append(column)
    for name, heading in chosen.items():
        found[name] = [each for each in found[name] if each.word == _normalised(heading)]
        if not found[name]:
            raise UnclearHeader(f"there is no column {quoted(heading)} for --{name}-column")
    # A file with all three ids was written for us, so what is wrong in it is an error.
    is_ours = all(found[name] for name in IDS) and any(each.has_uuids() for name in IDS for each in found[name])
    if not is_ours:
        found["name"] = found["name"] or [each for each in found["id"] if each.word == "node" and not each.has_uuids()]
        for name in IDS if found["name"] else IDS[1:]:
            found[name] = [each for each in found[name] if each.has_uuids()]
    if has_default_domain and not is_ours and "domain" not in chosen:
        found["domain"] = [each for each in found["domain"] if not _holds_dns_domains(each)]
    if "name" not in chosen:
        found["name"] = _names(found["name"], is_ours=is_ours)

    if not found["domain"] and not has_default_domain:
        raise UnclearHeader("there is no column domain, and no --domain or --domain-column")
    if doubled := [name for name, each in found.items() if len(each) > 1]:
        raise UnclearHeader(f"two columns are {doubled[0]}")
    return {name: each[0] for name, each in found.items() if name and each}


def _names(columns: list[Column], *, is_ours: bool) -> list[Column]:
    columns = [each for each in columns if any(each.cells) or (is_ours and each.word in _PLAIN_NAMES)] or columns
    plain = [each for each in columns if each.word in _PLAIN_NAMES]
    best = next((word for word in _HOST_NAMES if any(each.word == word for each in columns)), None)
    hosts = [each for each in columns if each.word == best]
    if plain and hosts and not is_ours and _folded(plain[0]) != _folded(hosts[0]):
        raise UnclearHeader(
            f"the columns {quoted(plain[0].heading)} and {quoted(hosts[0].heading)} could both name the nodes; "
            "choose one with --name-column"
        )
    return plain or hosts or columns


def _holds_dns_domains(column: Column) -> bool:
    """No slug has a dot."""
    return any(column.cells) and all("." in cell for cell in column.cells if cell)


def _folded(column: Column) -> list[str]:
    return [cell.lower() for cell in column.cells]


def _normalised(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()
