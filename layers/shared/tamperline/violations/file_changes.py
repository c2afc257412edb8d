"""A file as it was and as it is, and the violation that says what changed. The agent and verdicts word theirs here.

Times, inode numbers and link counts have no place in it: they are never a change.
"""

import stat
from collections.abc import Iterable
from typing import Any, NamedTuple

from tamperline.violations.report import Reported

FILE_KIND, HOST_KEY_KIND = "binary_checksum", "ssh_host_key"
_CONTENT = ("type", "link_target")
_ACCESS = ("mode", "owner", "group", "capabilities")
_MAX_ERROR = 256


class Attributes(NamedTuple):
    """None is "not known", and is never taken for a difference."""

    type: str | None = None
    mode: str | None = None  # four octal digits
    owner: str | None = None  # the numeric id
    group: str | None = None
    link_target: str | None = None
    capabilities: str | None = None  # as getcap prints them; "" for none
    size: int | None = None  # sent only with `error`
    error: str | None = None  # why it could not be read
    digest: str | None = None  # SHA-256 in base64; for a host key, its fingerprint


def violation(
    path: str, before: Attributes | None, after: Attributes | None, *, kind: str = FILE_KIND
) -> Reported | None:
    """None if nothing differs. `before` or `after` is None where nothing was, or is, at the path.

    An `after` with an error is always `unreadable`: it is for the caller to say that only once.
    """
    if after is None:
        return None if before is None else _entry(path, kind, "removed", None, {}, before.digest, _whole(before))
    if after.error is not None:
        facts = _pick(after, ("type", "size")) | {"error": after.error[:_MAX_ERROR]}
        return _entry(path, kind, "unreadable", None, facts, before.digest if before else None, {})
    if before is None:
        return _entry(path, kind, "added", after.digest, _whole(after), None, {})
    if _differing(before, after, (*_CONTENT, "digest")):
        return changed(path, "modified", before, after, kind=kind)
    return changed(path, "attributes", before, after, kind=kind) if _differing(before, after, _ACCESS) else None


def changed(path: str, change: str, before: Attributes, after: Attributes, *, kind: str = FILE_KIND) -> Reported:
    """`modified` or `attributes`, also where the caller knows of a difference that the two sides do not show."""
    names = _differing(before, after, _CONTENT + _ACCESS)
    if "type" in names:  # only one side can have a target, and it says what the link is for
        names.append("link_target")
    if change == "modified" and (_is_setid(before) or _is_setid(after)):  # no approval for any path excuses these
        names.append("mode")
    observed, expected = _pick(after, names), _pick(before, names)
    if change == "attributes":
        return _entry(path, kind, change, after.digest, observed, None, expected)
    if after.digest is None:
        observed = {"type": after.type or "other"} | observed
    return _entry(path, kind, change, after.digest, observed, before.digest, expected)


def _is_setid(attributes: Attributes) -> bool:
    return bool(int(attributes.mode or "0", 8) & (stat.S_ISUID | stat.S_ISGID))


def _differing(before: Attributes, after: Attributes, names: Iterable[str]) -> list[str]:
    pairs = ((name, getattr(before, name), getattr(after, name)) for name in names)
    return [name for name, old, new in pairs if old != new and old is not None and new is not None]


def _pick(attributes: Attributes, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(attributes, name)) is not None}


def _whole(attributes: Attributes) -> dict[str, Any]:
    return {name: value for name, value in _pick(attributes, _CONTENT + _ACCESS).items() if value != ""}


def _entry(
    path: str,
    kind: str,
    change: str,
    observed_digest: str | None,
    observed: dict[str, Any],
    expected_digest: str | None,
    expected: dict[str, Any],
) -> Reported:
    digest = "fingerprint" if kind == HOST_KEY_KIND else "checksum"
    optional = {
        f"observed_{digest}": observed_digest,
        f"expected_{digest}": expected_digest,
        "observed_attributes": observed,
        "expected_attributes": expected,
    }
    entry = {"kind": kind, "detected_by": "startup_scan", "artifact_id": path, "change": change}
    return entry | {name: value for name, value in optional.items() if value}
