"""A file as it was and as it is, and the violation that says what changed. `scan` and `report` both build theirs here.

Times, inode numbers and link counts have no place in it: they are never a change.
"""

import stat
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

from tamperline_client.models import ReportedViolation

FILE_KIND, HOST_KEY_KIND = "binary_checksum", "ssh_host_key"
TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFSOCK: "socket",
    stat.S_IFBLK: "block_device",
    stat.S_IFCHR: "char_device",
}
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


def type_of(st_mode: int) -> str:
    return TYPES.get(stat.S_IFMT(st_mode), "other")


def mode_of(st_mode: int) -> str:
    return f"{stat.S_IMODE(st_mode):04o}"


def violation(
    path: str, before: Attributes | None, after: Attributes | None, *, kind: str = FILE_KIND
) -> ReportedViolation | None:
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


def changed(
    path: str, change: str, before: Attributes, after: Attributes, *, kind: str = FILE_KIND
) -> ReportedViolation:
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
) -> ReportedViolation:
    digest = "fingerprint" if kind == HOST_KEY_KIND else "checksum"
    optional = {
        f"observed_{digest}": observed_digest,
        f"expected_{digest}": expected_digest,
        "observed_attributes": observed,
        "expected_attributes": expected,
    }
    entry = {"kind": kind, "detected_by": "startup_scan", "artifact_id": path, "change": change}
    return cast("ReportedViolation", entry | {name: value for name, value in optional.items() if value})


# Capabilities

_CAPABILITIES = [
    f"cap_{name}"
    for name in """
    chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable net_bind_service
    net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin
    sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control setfcap mac_override
    mac_admin syslog wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore
    """.split()  # noqa: SIM905 - in the order of their numbers
]
_EFFECTIVE, _PERMITTED, _INHERITABLE = 1, 2, 4  # libcap's, whose order decides that of the clauses
_XATTR_SIZES = {1: 12, 2: 20, 3: 24}  # by revision


def capabilities_text(xattr: bytes) -> str:
    """The value of `security.capability` as getcap prints it. No bytes give "", and damaged ones their hex digits."""
    if not xattr:
        return ""
    if len(xattr) < 4 or _XATTR_SIZES.get(xattr[3]) != len(xattr):
        return f"unknown:{xattr[:64].hex()}"
    flags, low_permitted, low_inheritable, high_permitted, high_inheritable = struct.unpack_from(
        "<5I", xattr + bytes(8)
    )
    permitted, inheritable = low_permitted | high_permitted << 32, low_inheritable | high_inheritable << 32
    states = [(permitted >> bit & 1) * _PERMITTED | (inheritable >> bit & 1) * _INHERITABLE for bit in range(64)]
    states = [state | (flags & _EFFECTIVE) if state else 0 for state in states]
    named, unnamed = states[: len(_CAPABILITIES)], states[len(_CAPABILITIES) :]

    usual = max(range(8), key=named.count)  # the others are told as departures from it
    clauses = [f"={_letters(usual)}"] if usual else []
    for state in sorted(set(named) - {usual}, reverse=True):
        names = ",".join(name for name, each in zip(_CAPABILITIES, named, strict=True) if each == state)
        raised, lowered = _letters(state & ~usual), _letters(usual & ~state)
        clauses.append(names + (raised and ("+" if clauses else "=") + raised) + (lowered and f"-{lowered}"))
    clauses = clauses or ["="]
    for state in sorted(set(unnamed) - {0}, reverse=True):
        numbers = ",".join(str(bit) for bit, each in enumerate(unnamed, len(named)) if each == state)
        clauses.append(f"{numbers}+{_letters(state)}")
    return " ".join(clauses)


def _letters(state: int) -> str:
    return "e" * bool(state & _EFFECTIVE) + "i" * bool(state & _INHERITABLE) + "p" * bool(state & _PERMITTED)
