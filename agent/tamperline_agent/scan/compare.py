"""What counts as a change."""

from typing import Any, NamedTuple, cast

from tamperline.violations import file_changes
from tamperline.violations.file_changes import Attributes
from tamperline.violations.report import Reported
from tamperline.watching.watch import BINARY, HOST_KEY, PATH
from tamperline_agent.scan.entry import NOTHING, SOME_FOLDER, Entry, decode, encode
from tamperline_agent.scan.names import text
from tamperline_agent.scan.observe import DENIED, is_plain
from tamperline_agent.scan.walk import Sighting
from tamperline_client.models import ReportedViolation

_ACCESS = ("mode", "owner", "group", "capabilities")


class Comparison(NamedTuple):
    record: bytes | None  # what the baseline is to have
    violation: ReportedViolation | None
    before: Entry | None
    now: Entry | None


def compare(sighting: Sighting) -> Comparison:
    before, now = (decode(each) if each else None for each in (sighting.stored, sighting.record))
    path, kind = text(sighting.path), BINARY if sighting.view == PATH else sighting.view
    record, violation = sighting.record, None
    is_overdue = bool(before and now and _is_overdue(before, now))
    before = None if is_overdue else before

    if now and now.attributes.error:
        if not before and _is_private_key_of_another(sighting, now):
            return Comparison(None, None, None, None)
        record = encode(now._replace(last_read=_last_read(sighting, before, now)))
        if record != sighting.stored:
            violation = _unreadable(path, kind, before, now)
    elif not sighting.is_watched and _are_folders_or_nothing(before, now):
        # Its record only leads to those below it, and so outlasts the folder.
        record = sighting.stored if before and not before.attributes.error else encode(SOME_FOLDER)
        record = record if now or before else None
    elif sighting.view != PATH and not (before and now) and _are_folders_or_nothing(before, now):
        pass  # --hooks and --host-key are about the files in a folder
    elif not before:
        if now and (is_overdue or was_known(sighting, now)):
            violation = file_changes.violation(path, None, now.attributes, kind=kind)
    else:
        violation = file_changes.violation(path, before.expected, now and now.attributes, kind=kind)
        if now and _was_never_read(before) and not violation and sighting.own_ctime != before.changed_at:
            violation = file_changes.changed(path, "modified", before.attributes, now.attributes, kind=kind)
    return Comparison(record, cast("ReportedViolation | None", violation), before, now)


def _are_folders_or_nothing(*entries: Entry | None) -> bool:
    return all(entry is None or entry.expected.type in ("directory", None) for entry in entries)


def was_known(sighting: Sighting, now: Entry) -> bool:
    """Whether an earlier scan would have kept this, had it been there. If not, it is taken as it is."""
    return any(
        (area.watches(sighting.path) or not sighting.is_watched)
        and (now.attributes.type == "file" or not area.files_only)
        and not (area.spares(sighting.path) and is_plain(sighting.record))
        for area in sighting.known
    )


def _last_read(sighting: Sighting, before: Entry | None, now: Entry) -> Attributes | None:
    """What to compare an unreadable path with, once it can be read. None if it is as the first scan found it."""
    if not before:
        return NOTHING if was_known(sighting, now) else None
    if not before.attributes.error:
        return before.attributes
    return before.last_read or (NOTHING if now.changed_at != before.changed_at else None)


def _is_overdue(before: Entry, now: Entry) -> bool:
    """Whether it is read for the first time, and nothing shows that it was there at the first scan. It is `added`."""
    if now.attributes.error or not before.attributes.error:
        return False
    if before.last_read:
        return before.last_read == NOTHING
    return before.attributes.type is None and not now.is_folder


def _was_never_read(entry: Entry) -> bool:
    """There is no digest to go by, then, but only the file's ctime."""
    return entry.changed_at is not None and not entry.last_read


def _is_private_key_of_another(sighting: Sighting, now: Entry) -> bool:
    """sshd presents what is in the private file, so that is read too, but only by whoever may."""
    is_private = sighting.view == HOST_KEY and sighting.path.endswith(b"_key")
    return is_private and not sighting.is_named and now.attributes.error == DENIED


def _unreadable(path: str, kind: str, before: Entry | None, now: Entry) -> Reported:
    """With whatever else is new about it: being too large must not hide a setuid bit."""
    violation: Any = file_changes.violation(path, before and before.expected, now.attributes, kind=kind)
    earlier = before.attributes if before else Attributes(capabilities="")
    for name in _ACCESS:
        old, new = getattr(earlier, name), getattr(now.attributes, name)
        if new is not None and new != old and (new or old):
            violation["observed_attributes"][name] = new
            if before and old is not None:
                violation.setdefault("expected_attributes", {})[name] = old
    return cast("Reported", violation)
