"""Telling what was changed and put back from the passing work of editors and tools."""

import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from typing import cast

from tamperline.violations import file_changes
from tamperline.violations.details import Who
from tamperline.violations.file_changes import Attributes
from tamperline.violations.paths import is_code, sensitive_part
from tamperline.watching.watch import HOST_KEY, PATH
from tamperline_agent.scan import bytecode
from tamperline_agent.scan.compare import Comparison, compare
from tamperline_agent.scan.entry import Entry, decode, encode
from tamperline_agent.scan.names import text
from tamperline_agent.scan.observe import RUNNABLE, as_host_key
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.watch.touch import Glimpse, Touch
from tamperline_client.models import ReportedViolation

MOST_STATES = 3  # that one look reports of one path
TOOL_SECONDS, EDITOR_SECONDS = 5.0, 3600.0  # for which a temporary file may stay unreported
UNSEEN = "it was written again or removed before it could be read"
# These stay for as long as someone edits. The programs that read a whole folder of settings pass over them.
_OF_AN_EDITOR = re.compile(
    r".*/(\.[^/]+\.sw[a-px]|\.#[^/]+|#[^/]+#|sudoers(\.d/[^/]+)?\.tmp)|/etc/(passwd|g?shadow|group)\.edit", re.DOTALL
)
_OF_A_TOOL = re.compile(
    r"(sed|Cu|XX)[A-Za-z0-9]{6}|4913|tmp(\.\w{6,10}|\w{8})|n(passwd|shadow)|(passwd|g?shadow|group|sub[ug]id)\.[0-9]+"
    r"|\.(ansible_tmp|chef-|merge_file_).*|.*\.(?=[a-z_]*[A-Z0-9])\w{6,}|.*[0-9]{8}-[0-9]+-\w+|.*;[0-9a-f]{8}"
    r"|\..+\.\w{6}|.*([~+]|\.(tmp|new|lock|swpx|dpkg-\w+|ucf-\w+|pam-new))",
    re.DOTALL,
)
_WHERE_CODE_LIES = re.compile(r"\A/(etc|root|home)/|/s?bin/|\.[sk]o\b")
_SETID, _OWNERS_RIGHTS = stat.S_ISUID | stat.S_ISGID, stat.S_IRUSR | stat.S_IWUSR

Step = tuple[Sighting, Comparison, Who | None, bytes | None]  # with the content that it leads to


def grace_seconds(path: bytes, found: Attributes) -> float:
    """For how long a new file is taken for a temporary one."""
    if _mode(found) & _SETID or found.capabilities:
        return 0.0
    if _OF_AN_EDITOR.fullmatch(text(path)):
        is_program = found.type == "file" and _mode(found) & RUNNABLE and b"/sudoers" not in path  # visudo's has 0700
        return TOOL_SECONDS if is_program else EDITOR_SECONDS
    return TOOL_SECONDS if _OF_A_TOOL.fullmatch(text(path).rpartition("/")[2]) else 0.0


def there_and_back(same: Sighting, touch: Touch) -> list[Step]:
    """The steps to report of a path that a look has found as the baseline has it."""
    stored = decode(same.stored).attributes if same.stored else None
    if stored and stored.error:
        return []
    glimpses = list(_in_view(same.view, touch))
    states = [each for each in glimpses if each.record and _counts(same, stored, decode(each.record).attributes)]
    unseen = Attributes("file", error=UNSEEN)
    if not states and touch.has_unseen_state and _counts(same, stored, unseen):
        states = [Glimpse(encode(Entry(unseen)), None, touch.who)]
    if not states:
        return []
    is_last_seen = glimpses and glimpses[-1].record == same.stored
    # Without an event of its own, it has gone back with its folder, and by whom is not known.
    back = Glimpse(
        same.stored, None, glimpses[-1].who if is_last_seen else touch.who if touch.has_unseen_state else None
    )
    steps, last = list[Step](), same.stored
    for record, content, who in [*list({each.record: each for each in states}.values())[:MOST_STATES], back]:
        comparison = compare(sighting := same._replace(stored=last, record=record))
        if not comparison.violation and stored and comparison.before and comparison.before.attributes.error:
            kind = steps[0][1].violation["kind"] if steps[0][1].violation else ""
            again = file_changes.changed(text(same.path), "modified", Attributes(), stored, kind=kind)
            comparison = comparison._replace(violation=cast("ReportedViolation", again))
        steps.append((sighting, comparison, who, content))
        last = comparison.record
    return steps if steps[0][1].violation else []


def _in_view(view: str, touch: Touch) -> Iterator[Glimpse]:
    for each in touch.glimpses:
        if view != HOST_KEY:
            yield each
        elif each.record and each.content:
            with suppress(ValueError):  # sshd could not have presented it
                yield each._replace(record=as_host_key(decode(each.record).attributes, each.content))


def _counts(same: Sighting, stored: Attributes | None, seen: Attributes) -> bool:
    """Whether this state between is worth a report."""
    path = text(same.path)
    if (seen.type == "directory" and not stored) or bytecode.is_ours(path):
        return False
    if not stored:
        is_program = seen.type == "file" and _mode(seen) & RUNNABLE
        is_hook = same.view != PATH or (_WHERE_CODE_LIES.search(path) and is_code(path, {}))
        return bool(sensitive_part(path) or is_program or is_hook) and not grace_seconds(same.path, seen)
    if seen.error:
        return stored.type != "directory"
    if (seen.type, seen.digest, seen.link_target) != (stored.type, stored.digest, stored.link_target):
        return True
    # A tool that makes the file anew gives it its owner and mode last, so only what grants more counts.
    is_given_away = seen.owner not in (stored.owner, "0") or seen.group not in (stored.group, "0")
    has_more_rights = _mode(seen) & ~_mode(stored) & ~_OWNERS_RIGHTS
    return bool(is_given_away or has_more_rights or seen.capabilities not in (stored.capabilities, "", None))


def _mode(attributes: Attributes) -> int:
    return int(attributes.mode or "0", 8)
