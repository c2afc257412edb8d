"""What a violation or a group says has changed, in a few words. The console's triage/change.js words it the same way.

Link targets, errors and owners are a host's text, for the caller to escape. They come after the mode, so that they
cannot push a setuid bit out of sight.
"""

import re
import sys
from collections.abc import Mapping
from typing import Any

KINDS = {"binary": "file", "hook": "hook", "host_key": "host key"}
_SCAN_TITLES = {
    "scan:baseline": "the baseline is in doubt",
    "scan:scope": "too little is watched",
    "scan:key": "a key is used by two machines",
}
CONTENT = "content"
_SPECIAL_BITS = {"SETUID": 0o4000, "SETGID": 0o2000}
_LABELS = {"link_target": "target", "package_version": "version"}
UNCHECKED = ("no_source", "unchecked")  # verdicts that say nothing against a package
_ABOUT_A_PACKAGE = {
    **dict.fromkeys(("installed", "removed", "downgraded"), ""),
    **dict.fromkeys(UNCHECKED, "not checked"),
    "unknown_version": "in no source",
}
_PACKAGE_VERBS = {"added": "installed", "removed": "removed"}
_ABOUT_A_FILE = {
    "differs": "not as in {}",
    "unlisted": "not part of {}",
    "restored": "edits undone by {}",
    "unexplained": "not made by {}",
    "unowned": "in no package",
    "preload": "there at the first scan",
}


def describe(item: Mapping[str, Any], *, digest: str = "") -> str:
    """Such as `content, mode 0755 → 4755 (SETUID)`. A `digest` is put beside the word for new content."""
    after = item.get("observed_attributes", {})
    verdict = str(after.get("verdict"))
    if is_about_scans(verdict):
        return str(after.get("error", verdict))
    if is_package(verdict):
        return _package(item, verdict)
    package = _words(*(str(after.get(name, "")) for name in ("package", "package_version"))) or "a package"
    return "; ".join(filter(None, [_file(item, digest), _ABOUT_A_FILE.get(verdict, "").format(package)]))


def is_package(verdict: str | None) -> bool:
    """Whether a finding with this verdict stands for a whole package."""
    return verdict in _ABOUT_A_PACKAGE


def is_about_scans(verdict: object) -> bool:
    """Whether a finding with this verdict is about a host's scans, and not about a file."""
    return isinstance(verdict, str) and verdict.startswith("scan_")


def scan_title(artifact_id: str) -> str:
    """In our own words alone."""
    return _SCAN_TITLES.get(artifact_id, "the scans are in doubt")


def _package(item: Mapping[str, Any], verdict: str) -> str:
    after, earlier = item["observed_attributes"], item.get("expected_attributes", {}).get("package_version")
    if after.get("package") == "*":  # it stands for all of a host's
        return _words("packages not checked:", after.get("error", ""))
    moved = _words("downgraded" if verdict == "downgraded" else "upgraded", earlier and f"from {earlier}")
    parts = [
        f"package {_PACKAGE_VERBS.get(item.get('change', ''), moved)}",
        "privileged" in after and "with new privileges",
        _ABOUT_A_PACKAGE[verdict],
        "sensitive_paths" in after and "changes " + str(after["sensitive_paths"]).replace("\n", ", "),
    ]
    return ": ".join(filter(None, [", ".join(each for each in parts if each), after.get("error")]))


def _file(item: Mapping[str, Any], digest: str) -> str:
    change = item.get("change", "modified")
    before, after = item.get("expected_attributes", {}), item.get("observed_attributes", {})
    if change == "removed":
        return _words("removed", _unusual_type(before))
    if change == "unreadable":
        return _unreadable(before, after)
    if change == "added":
        return _added(after, digest)
    parts = _differences(before, after)
    if change == "attributes":
        return ", ".join(parts) or "attributes"
    if not parts or _has_new_digest(item):
        parts.insert(0, _words(CONTENT, digest))
    return ", ".join(parts)


def with_kind(item: Mapping[str, Any], words: str) -> str:
    """Nearly everything is a file, so a table names only the other kinds."""
    return words if item["kind"] == "binary" else f"{KINDS.get(item['kind'], item['kind'])}: {words}"


def attributes(side: Mapping[str, Any]) -> str:
    return ", ".join(f"{_LABELS.get(name, name)} {_value(value)}" for name, value in side.items())


def _added(after: Mapping[str, Any], digest: str) -> str:
    target = f"{_arrow()} {after['link_target']}" if "link_target" in after else ""
    bits = _new_bits({}, after)
    parts = [
        _words("added", _unusual_type(after), digest),
        bits and f"mode {after['mode']} {bits}",
        after.get("capabilities") and f"capabilities {after['capabilities']}",
    ]
    return _words(", ".join(filter(None, parts)), target)


def _unreadable(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    """Padding a file until it is too large to hash must not hide that it has become setuid."""
    telling = {*before, "capabilities", *(["mode"] if _new_bits(before, after) else [])}
    parts = _differences(before, {name: after[name] for name in telling & after.keys()})
    return ": ".join(filter(None, [", ".join(["unreadable", *parts]), after.get("error")]))


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """A value whose earlier one is not known, as in a group whose members disagree on it, counts as new."""
    names = ["mode", "owner", "group", "capabilities", "link_target"]
    # An entry without a digest names its type even if that is as it was.
    if "type" in before or (_unusual_type(after) and "link_target" not in after):
        names.insert(0, "type")
    return [
        _words(
            _LABELS.get(name, name),
            _value(before[name]) if name in before else "",
            _arrow(),
            _value(after[name]),
            _new_bits(before, after) if name == "mode" else "",
        )
        for name in names
        if name in after and after[name] != before.get(name)
    ]


def _has_new_digest(item: Mapping[str, Any]) -> bool:
    forms = ("checksum", "fingerprint")
    return bool(item.get("same_edit")) or any(
        item.get(f"observed_{form}") not in (None, item.get(f"expected_{form}")) for form in forms
    )


def _new_bits(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    gained = _mode(after) & ~_mode(before)
    names = ", ".join(name for name, bit in _SPECIAL_BITS.items() if gained & bit)
    return names and f"({names})"


def _mode(side: Mapping[str, Any]) -> int:
    """A row that was damaged in the database is still shown."""
    mode = str(side.get("mode"))
    return int(mode, 8) if re.fullmatch(r"[0-7]{1,5}", mode) else 0


def _unusual_type(side: Mapping[str, Any]) -> str:
    type_: str = side.get("type", "file")
    return "" if type_ == "file" else type_


def _value(value: object) -> str:
    return "none" if value == "" else str(value)


def _words(*words: str) -> str:
    return " ".join(filter(None, words))


def _arrow() -> str:
    return "→" if "→".encode(sys.stdout.encoding or "utf-8", "ignore") else "->"
