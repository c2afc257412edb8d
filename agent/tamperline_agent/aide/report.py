"""AIDE's report in one shape, whichever of its layouts it came in."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from tamperline_agent.aide import document
from tamperline_agent.aide.details import Details, condense
from tamperline_terminal.decoding import at_most, label_of
from tamperline_terminal.errors import CommandError

SECTIONS = ("added", "removed", "changed")
_MAX_ENTRIES = 1_000_000
_NO_DETAILS = Details()


class Entry(NamedTuple):
    path: str
    section: str | None  # None for a path that is only among `different_attributes`
    flags: str  # such as "f >.p.. mc..H.. . ", or "" with report_summarize_changes=no
    details: Details
    gained_and_lost: str  # such as "+caps-md5": what only one side has, so that AIDE did not compare it
    is_odd: bool = False  # its details are not as AIDE writes them


class Report(NamedTuple):
    entries: list[Entry]  # by path
    run: str  # what tells this run of AIDE from others
    is_init: bool
    warnings: list[str]


def read(path: Path) -> Report:
    """All of it, or a CommandError. For use `within_limits`."""
    source = label_of(path)
    members, warnings = document.read(path, condense)
    if not isinstance(members, dict) or not isinstance(members.get("outline"), str):
        raise CommandError(f"{source} holds no report that AIDE wrote with report_format=json")
    run = json.dumps(
        [members.get(name) for name in ("start_time", "end_time", "databases")], sort_keys=True, default=str
    )
    if "initialized" in members["outline"]:  # with report_detailed_init, it lists every file as added
        return Report([], run, is_init=True, warnings=warnings)
    try:
        entries = sorted(_entries(members), key=lambda entry: entry.path)
        counted = _object(members, "number_of_entries")
    except ValueError as error:
        raise CommandError(f"{source}: {error}, so nothing was sent") from None

    listed = Counter(entry.section for entry in entries if entry.section)
    if not listed and "found differences" in members["outline"] and not members.keys() & {*SECTIONS, "entries"}:
        raise CommandError(f"{source} has differences but names no paths; set report_level=added_removed_entries")
    for section in SECTIONS:
        if str(counted.get(section, listed[section])) != str(listed[section]):
            raise CommandError(
                f"{source} counts {counted[section]} {section} entries but lists {listed[section]}; "
                "it is not whole, so nothing was sent"
            )
    return Report(entries, run, is_init=False, warnings=warnings)


def _entries(members: dict[str, Any]) -> Iterator[Entry]:
    details, one_sided = _object(members, "details"), _object(members, "different_attributes")
    listed = list(islice(_listed(members), _MAX_ENTRIES + 1))
    at_most(max(len(listed), len(details), len(one_sided)), _MAX_ENTRIES, "entries")
    unlisted = (details.keys() | one_sided.keys()) - {path for path, _, _ in listed}
    for path, section, flags in (*listed, *((path, None, "") for path in unlisted)):
        known, gained_and_lost = details.get(path, _NO_DETAILS), one_sided.get(path, "")
        if isinstance(known, dict) and not any(known.values()):
            known = _NO_DETAILS
        if isinstance(known, Details) and isinstance(gained_and_lost, str):
            yield Entry(document.name_of(path), section, flags, known, gained_and_lost)
        else:  # it must not keep the others back, nor pass for harmless
            yield Entry(document.name_of(path), section, "", _NO_DETAILS, "", is_odd=True)


def _listed(members: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each path with its section and its flags."""
    for section in (*SECTIONS, "entries"):
        paths = members.get(section, {})
        if section != "entries" and isinstance(paths, list) and all(isinstance(path, str) for path in paths):
            paths = dict.fromkeys(paths, "")
        if not isinstance(paths, dict) or not all(isinstance(flags, str) for flags in paths.values()):
            raise ValueError(f'"{section}" is not as AIDE writes it')
        for path, flags in paths.items():
            if section != "entries":
                yield path, section, flags
            elif flags in SECTIONS:
                yield path, flags, ""
            else:
                yield path, {"++": "added", "--": "removed"}.get(flags[1:3], "changed"), flags


def _object(members: dict[str, Any], name: str) -> dict[str, Any]:
    value = members.get(name, {})
    if not isinstance(value, dict):
        raise ValueError(f'"{name}" is not as AIDE writes it')
    return value
