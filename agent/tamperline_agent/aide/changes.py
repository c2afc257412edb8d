"""Which of a report's entries are violations, and of what kind. In doubt, an entry is one."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, cast

from tamperline.violations import file_changes
from tamperline.violations.file_changes import Attributes
from tamperline.violations.report import Reported
from tamperline_agent.aide import differences
from tamperline_agent.aide.details import TYPE_LETTERS
from tamperline_agent.aide.differences import CHECKSUM, Differences
from tamperline_agent.aide.report import Entry, Report
from tamperline_client.models import ReportedViolation

_NEVER_A_CHANGE = {"access_time", "modify_time", "change_time", "inode", "link_count", "block_count"}
_ACCESS = {"perm", "uid", "gid", "capabilities", "acl", "xattrs", "selinux", "e2fsattrs"}
_ONLY_WHEN_SET = {"capabilities", "selinux"}  # AIDE records none for a file that has none
_ALWAYS_THERE = {"file_type", "size", "perm", "uid", "gid", *_NEVER_A_CHANGE}  # only another rule adds or drops one
_NOT_HASHED = "AIDE has no checksum any more: it could not read the file, or the rule has changed"


class LeftOut(StrEnum):
    TIMES = "times"  # or the inode, the link count, the blocks, or a folder's size
    NO_PATH = "no_path"
    RULE = "rule"  # its rule has gained or lost attributes, and nothing that was compared differs


@dataclass
class Changes:
    violations: list[ReportedViolation] = field(default_factory=list)
    left_out: Counter[LeftOut] = field(default_factory=Counter)
    without_sha256: int = 0  # violations that are, or may be, about a regular file's content
    perhaps_edited: int = 0  # left out for their times, while the report does not say whether content was compared


def changes_in(report: Report) -> Changes:
    changes = Changes()
    folders = {entry.path.rpartition("/")[0] or "/" for entry in report.entries}
    for entry in report.entries:
        if not entry.path.strip():
            changes.left_out[LeftOut.NO_PATH] += 1
            continue
        before, after = entry.details.before, entry.details.after
        flagged_type = TYPE_LETTERS.get(entry.flags[:1])
        if entry.section == "removed":
            side = before._replace(type=before.type or flagged_type)
            violation = file_changes.violation(entry.path, side, None)
        elif entry.section == "added":
            side = after._replace(type=after.type or flagged_type)
            violation = file_changes.violation(entry.path, None, side)
        else:
            seen = differences.of(entry)
            side = after._replace(type=after.type or flagged_type or _implied_type(seen, entry.path in folders))
            change = _change(entry, seen, side.type)
            if isinstance(change, LeftOut):
                changes.left_out[change] += 1
                changes.perhaps_edited += not entry.flags and _is_unhashed_write(seen, side.type or "file")
                continue
            violation = _violation(entry.path, change, seen, before, side)
        if violation:
            changes.violations.append(cast("ReportedViolation", violation))
            is_about_content = violation["change"] in ("added", "removed", "modified")
            changes.without_sha256 += is_about_content and side.type in ("file", None) and side.digest is None
    return changes


def _implied_type(seen: Differences, holds_other_entries: bool) -> str | None:
    """For a report without flags."""
    present = seen.differing | seen.equal | seen.gained
    if CHECKSUM in present:
        return "file"
    if "link_name" in present:
        return "symlink"
    return "directory" if holds_other_entries and not seen.lost & {CHECKSUM, "link_name"} else None


def _change(entry: Entry, seen: Differences, type_: str | None) -> str | LeftOut:
    if (
        (entry.section or entry.is_odd) and not entry.flags and not seen.differing
    ):  # neither flags nor details: it may be anything
        return "modified"
    real = seen.differing - _NEVER_A_CHANGE - ({"size"} if type_ == "directory" else set())
    if real - _ACCESS or _has_another_type(entry, seen, type_):  # with any attribute that we do not know
        return "modified"
    if _is_no_longer_hashed(seen):
        return "unreadable"
    if entry.flags and _is_unhashed_write(seen, type_):  # the time is then all that this rule has to show an edit
        return "modified"
    if real or (seen.gained | seen.lost) & _ONLY_WHEN_SET:
        return "attributes"
    if seen.differing:
        return LeftOut.TIMES
    return "modified" if entry.section else LeftOut.RULE  # another type has no flag


def _has_another_type(entry: Entry, seen: Differences, type_: str | None) -> bool:
    before, after = entry.details.before, entry.details.after
    if before.type and after.type:
        return before.type != after.type
    if entry.flags.startswith("!"):
        return True
    if "perm" in seen.equal:  # it holds the type
        return False
    # Only a regular file has a checksum, and only a link a target.
    for name, owner in ((CHECKSUM, "file"), ("link_name", "symlink")):
        if name in seen.lost and type_ not in (owner, None):
            return True
    if _has_another_rule(seen):
        return False
    signs = ((seen.gained | seen.lost) & {"link_name"}) | ((seen.gained ^ seen.lost) & {CHECKSUM})
    return len(signs) == 2 or (entry.section is not None and bool(signs - (seen.lost & {CHECKSUM})))


def _is_no_longer_hashed(seen: Differences) -> bool:
    return CHECKSUM in seen.lost - seen.gained - seen.equal and not _has_another_rule(seen)


def _has_another_rule(seen: Differences) -> bool:
    return bool((seen.gained | seen.lost) & _ALWAYS_THERE)


def _is_unhashed_write(seen: Differences, type_: str | None) -> bool:
    return type_ == "file" and "modify_time" in seen.differing and CHECKSUM not in seen.equal


def _violation(path: str, change: str, seen: Differences, before: Attributes, after: Attributes) -> Reported | None:
    if change == "unreadable":
        return file_changes.violation(path, before, after._replace(error=_NOT_HASHED))
    if "capabilities" in seen.gained:
        before = before._replace(capabilities="")
    if "capabilities" in seen.lost:
        after = after._replace(capabilities="")
    violation = file_changes.changed(path, change, before, after)
    if after.digest is None and after.type in ("file", None) and before.type in ("file", None):
        _add_sizes(violation, before.size, after.size)
    return violation


def _add_sizes(violation: Any, old: int | None, new: int | None) -> None:
    """Without SHA-256, they are all that the service can be told about the content."""
    if old is not None and new is not None and old != new:
        violation.setdefault("expected_attributes", {})["size"] = old
        violation.setdefault("observed_attributes", {})["size"] = new
