"""Which of the states between two looks are reported, and in whose name."""

import re
import stat
from collections.abc import Callable, Iterator, Sequence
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
from tamperline_agent.watch.fanotify import ATTRIB, CREATE, DELETE, MODIFY, MOVED_FROM, MOVED_TO
from tamperline_agent.watch.glimpses import WITH_ITS_FOLDER, attributes_of
from tamperline_agent.watch.temporary import grace_seconds, is_privileged, mode
from tamperline_agent.watch.touch import Glimpse, Touch
from tamperline_client.models import ReportedViolation

MOST_STATES = 3  # that one look reports of one path
UNSEEN = "it was written again or removed before it could be read"
_WHERE_CODE_LIES = re.compile(r"\A/(etc|root|home)/|/s?bin/|\.[sk]o\b")
_OWNERS_RIGHTS = stat.S_IRUSR | stat.S_IWUSR
_MOST_GROWN_LINES = 50
_ARRIVAL = CREATE | MOVED_TO | WITH_ITS_FOLDER

Step = tuple[Sighting, Comparison, Who | None, bytes | None]  # with the content that it leads to


def signer(comparison: Comparison, cause: Touch | Glimpse) -> Who | None:
    """Its writer, if the events can have made all of this change. If not, some write went unheard."""
    old, new = (each and each.attributes for each in (comparison.before, comparison.now))
    if not new:
        return cause.who if cause.events & (DELETE | MOVED_FROM) else None
    needed = MODIFY
    if old and not (old.error or new.error):
        needed = MODIFY * (not _has_content_of(new, old)) | ATTRIB * (_access(new) != _access(old))
    return cause.who if cause.events & _ARRIVAL or cause.events & needed == needed else None


def there_and_back(same: Sighting, touch: Touch) -> list[Step]:
    """The steps to report of a path that a look has found as the baseline has it."""
    stored = decode(same.stored).attributes if same.stored else None
    if stored and stored.error:
        return []
    glimpses = list(_in_view(same.view, touch))
    states = [each for each in glimpses if each.record and _counts(same, stored, attributes_of(each))]
    unseen = Attributes("file", error=UNSEEN)
    if not states and touch.has_unseen_state and _counts(same, stored, unseen):
        states = [Glimpse(encode(Entry(unseen)), None, touch.who, touch.events)]
    return _steps(same, states, glimpses, touch)


def detour(changed: Sighting, touch: Touch, old_text: Callable[[Attributes], bytes | None]) -> list[Step]:
    """The steps to a new state, if one on the way had something that neither end has. Otherwise it is one change."""
    old, new = (decode(each).attributes if each else None for each in (changed.stored, changed.record))
    glimpses = list(touch.glimpses)
    if changed.view == HOST_KEY or len(glimpses) < 2 or glimpses[-1].record != changed.record:
        return []
    if any(each and (each.error or each.type != "file") for each in (old, new)):
        return []
    ends = [each for each in (old, new) if each]
    before, after = old_text(old) if old else b"", glimpses[-1].content if new else b""

    def stands_out(glimpse: Glimpse) -> bool:
        seen, content = attributes_of(glimpse), glimpse.content
        if not _counts(changed, old, seen):
            return False
        if (old or is_privileged(seen)) and all(_grants_more(seen, each) for each in ends):
            return True
        if any(_has_content_of(seen, each) for each in ends):
            return False
        if seen.type != "file" or (content or b"").startswith(b"\x7fELF"):
            return True
        return before is not None and after is not None and _has_own_line(content or b"", before, after)

    return _steps(changed, [each for each in glimpses if each.record and stands_out(each)], glimpses, touch)


def _steps(end: Sighting, states: Sequence[Glimpse], glimpses: Sequence[Glimpse], touch: Touch) -> list[Step]:
    if not states:
        return []
    stored = decode(end.stored).attributes if end.stored else None
    states = list({each.record: each for each in states}.values())
    most = sorted(states, key=lambda each: not is_privileged(attributes_of(each)))[:MOST_STATES]
    is_last_seen = glimpses and glimpses[-1].record == end.record
    # Without an event of its own, it has gone back with its folder, and by whom is not known.
    unseen = Glimpse(end.record, None, touch.who if touch.has_unseen_state else None, touch.events)
    final = glimpses[-1] if is_last_seen else unseen
    steps, last = list[Step](), end.stored
    for state in [*(_completed(each, stored) for each in states if each in most), final]:
        comparison = compare(sighting := end._replace(stored=last, record=state.record))
        if not comparison.violation and stored and comparison.before and comparison.before.attributes.error:
            kind = steps[0][1].violation["kind"] if steps[0][1].violation else ""
            again = file_changes.changed(text(end.path), "modified", Attributes(), stored, kind=kind)
            comparison = comparison._replace(violation=cast("ReportedViolation", again))
        steps.append((sighting, comparison, signer(comparison, state), state.content))
        last = comparison.record
    return steps if steps[0][1].violation else []


def _completed(state: Glimpse, stored: Attributes | None) -> Glimpse:
    """Of a large file, only the attributes were read."""
    seen = attributes_of(state)
    if seen.type != "file" or seen.digest or seen.error:
        return state
    is_same = stored and stored.digest and not state.events & (MODIFY | _ARRIVAL)
    seen = seen._replace(digest=stored.digest) if stored and is_same else seen._replace(error=UNSEEN)
    return state._replace(record=encode(Entry(seen)))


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
        is_program = seen.type == "file" and mode(seen) & RUNNABLE
        is_hook = same.view != PATH or (_WHERE_CODE_LIES.search(path) and is_code(path, {}))
        return bool(sensitive_part(path) or is_program or is_hook) and not grace_seconds(same.path, seen)
    if seen.error:
        return stored.type != "directory"
    return not _has_content_of(seen, stored) or _grants_more(seen, stored)


def _has_content_of(seen: Attributes, other: Attributes) -> bool:
    """As far as it was read."""
    return (seen.type, seen.link_target) == (other.type, other.link_target) and seen.digest in (other.digest, None)


def _grants_more(seen: Attributes, other: Attributes) -> bool:
    """A tool that makes the file anew gives it its owner and mode last, so only this counts."""
    is_given_away = seen.owner not in (other.owner, "0") or seen.group not in (other.group, "0")
    has_more_rights = mode(seen) & ~mode(other) & ~_OWNERS_RIGHTS
    return bool(is_given_away or has_more_rights or seen.capabilities not in (other.capabilities, "", None))


def _has_own_line(content: bytes, before: bytes, after: bytes) -> bool:
    """A line that has only gained words since, as a group gains members, is not its own."""
    old, new = set(before.splitlines()), set(after.splitlines())
    if len(own := {each for each in content.splitlines() if each.strip()} - old - new) > _MOST_GROWN_LINES:
        return True
    later = [_words(each) for each in new - old] if own else []
    return not all(any(_has_grown(words, each) for each in later) for words in map(_words, own))


def _words(line: bytes) -> list[bytes]:
    return re.findall(rb"\w+|\S", line)


def _has_grown(words: list[bytes], later: list[bytes]) -> bool:
    rest = iter(later)
    return words[:1] == later[:1] and all(each in rest for each in words)


def _access(found: Attributes) -> tuple[str | None, ...]:
    return found.mode, found.owner, found.group, found.capabilities or ""
