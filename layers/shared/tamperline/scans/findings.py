"""What the service has to say against a host's scans, as violations of that host."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from tamperline.text import storable
from tamperline.times import format_time
from tamperline.violations import attributes, paths
from tamperline.violations.file_changes import FILE_KIND
from tamperline.violations.report import Violation

BROKEN, NOT_COMPARED, AHEAD, ALTERED = "scan_broken", "scan_not_compared", "scan_ahead", "scan_record_altered"
NARROWED, BEHIND_POLICY, NO_FILES = "scan_narrowed", "scan_behind_policy", "scan_no_files"
SHARED_KEY = "scan_shared_key"
_ARTIFACTS = {
    **dict.fromkeys((BROKEN, NOT_COMPARED, AHEAD, ALTERED), "scan:baseline"),
    **dict.fromkeys((NARROWED, BEHIND_POLICY, NO_FILES), "scan:scope"),
    SHARED_KEY: "scan:key",
}
# One cause may bring these on a whole fleet, so a day's are one group. Each of the others is told by itself.
_ALIKE_ON_MANY_HOSTS = (AHEAD, NOT_COMPARED, NARROWED, BEHIND_POLICY, NO_FILES)
_MAX_WORDS = attributes.MAX_LENGTHS["error"]


class Finding(NamedTuple):
    verdict: str
    words: str

    def violation(self, at: datetime) -> Violation:
        noticed = format_time(at)[: 10 if self.verdict in _ALIKE_ON_MANY_HOSTS else None]
        observed = {"verdict": self.verdict, "error": storable(self.words)[:_MAX_WORDS], "noticed": noticed}
        stored = attributes.stored("attributes", observed)
        return Violation(
            FILE_KIND, "startup_scan", _ARTIFACTS[self.verdict], None, None, None, None, "modified", stored
        )


def listing(start: str, losses: Sequence[str]) -> str:
    """As many as fit. Sensitive paths come first, so that harmless losses cannot crowd them out."""
    first, *others = sorted(map(storable, losses), key=lambda each: not paths.sensitive_part(each[each.find("/") :]))
    room = _MAX_WORDS - len("; and 1000000 more")
    words = f"{start}: {first}"[:room]
    for count, each in enumerate(others):
        if len(f"{words}; {each}") > room:
            return f"{words}; and {len(others) - count} more"
        words += f"; {each}"
    return words
