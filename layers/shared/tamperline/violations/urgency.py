"""The one rule of what is urgent, and why. Rows, groups, nodes and messages all ask here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.change_words import UNCHECKED, is_about_scans
from tamperline.violations import attributes, paths

OUTLIER_RATIO = 3
FEW_HOSTS, FEW_PERCENT = 5, 1  # whichever is more
_ACCESS = ("mode", "owner", "group", "capabilities")

# The strongest first.
_TEXTS = {
    "gains_privilege": "It has gained setuid, setgid or capabilities.",
    "differs_from_package": "No signed package explains it.",
    "downgraded": "A package has gone back to a lower version.",
    "differs_from_approved": "Another value is approved for this path.",
    "outlier": "Far more hosts have another value.",
    "recurred": "It is back on a host that has reported it before.",
    "went_back": "A host has gone back to a value that it had left.",
    "sensitive_path": "It is part of {}.",
    "few_hosts": "It is a program, library, package, hook or host key that changed on only a few hosts.",
    "scans_in_doubt": "The host's scans may have missed a change.",
}
# Any other verdict is urgent only as a changed program is.
_REASON_OF_VERDICT = {
    **dict.fromkeys(
        ("differs", "unlisted", "restored", "unowned", "preload", "unknown_version"), "differs_from_package"
    ),
    "downgraded": "downgraded",
}
_STRENGTH = {code: position for position, code in enumerate(_TEXTS)}
NOT_URGENT = len(_STRENGTH)


class Reason(NamedTuple):
    code: str
    text: str  # our own words


class Marks(NamedTuple):
    """What is known of a finding from its own host's reports. Of several findings: what is so for any."""

    gains_privilege: bool = False
    recurred: bool = False
    went_back: bool = False


@dataclass(frozen=True, slots=True)
class Group:
    """A row of `finding_group`, and how it stands in its Domain."""

    id: str
    domain_id: UUID
    kind: str
    artifact_id: str
    change: str
    observed_checksum: bytes | None  # if all its findings have the same
    observed_fingerprint: str | None
    observed_attributes: str | None
    has_edit: bool  # its findings are together by their changed lines
    last_seen: datetime
    findings: int
    hosts: int  # that have ever been in it
    current_hosts: int  # that have reported nothing else since
    open: int  # findings, less those that an approval excuses
    approved: int
    acknowledged: int
    privileged: int
    open_privileged: int
    open_recurred: int
    open_gone_back: int
    usual_hosts: int  # of the artifact's most common value, lately
    artifact_hosts: int  # summed over its values
    same_file_hosts: int  # that have its file now, if other edits have led there too
    differs_from_approved: bool
    fleet_size: int

    @property
    def open_marks(self) -> Marks:
        return Marks(self.open_privileged > 0, self.open_recurred > 0, self.open_gone_back > 0)

    @property
    def verdict(self) -> str | None:
        """What the service has said of it, if it came of holding a host against its packages or its earlier scans."""
        return self._about_package("verdict")

    @property
    def has_unchecked_privilege(self) -> bool:
        return self._about_package("privileged") is not None

    @property
    def named_paths(self) -> list[str]:
        """Its own, or those that a package's finding names."""
        return (self._about_package("sensitive_paths") or "").splitlines() or [self.artifact_id]

    def _about_package(self, name: str) -> str | None:
        if f'"{name}":' not in (self.observed_attributes or ""):  # spares parsing nearly every group
            return None
        value = (attributes.shown(self.observed_attributes) or {}).get(name)
        return value if isinstance(value, str) else None

    @property
    def files_differ(self) -> bool:
        return self.has_edit and self.observed_checksum is None

    @property
    def alike_hosts(self) -> int:
        """That have made its edit, or else have its file."""
        return max(self.hosts, self.same_file_hosts)

    @property
    def is_outlier(self) -> bool:
        return 0 < self.alike_hosts * OUTLIER_RATIO <= self.usual_hosts and not is_about_scans(self.verdict)

    @property
    def is_on_few_hosts(self) -> bool:
        """Hosts that have left a resolved value do not count, so an old release that turns up again is rare."""
        hosts = min(self.hosts, max(self.current_hosts, self.open + self.approved + self.acknowledged))
        hosts = max(hosts, self.same_file_hosts)
        few = max(FEW_HOSTS, self.fleet_size * FEW_PERCENT // 100)
        return hosts <= 1 or (hosts <= few and hosts * 2 <= self.fleet_size)

    @property
    def is_on_most_hosts(self) -> bool:
        """By what hosts have now, so that a return to last week's version is no part of this week's upgrade."""
        hosts = max(self.current_hosts, self.same_file_hosts)
        return hosts > 1 and hosts * 2 > self.fleet_size


def reasons(group: Group, marks: Marks) -> list[Reason]:
    """Why findings of this group that have these marks are urgent, while they are neither resolved nor excused."""
    if is_about_scans(group.verdict):
        return [Reason("scans_in_doubt", _TEXTS["scans_in_doubt"])]
    part = next(filter(None, map(paths.sensitive_part, group.named_paths)), None)
    applies = marks._asdict() | {
        _REASON_OF_VERDICT.get(group.verdict or "", ""): True,
        "gains_privilege": marks.gains_privilege or group.has_unchecked_privilege,
        "differs_from_approved": group.differs_from_approved,
        "outlier": group.is_outlier,
        "sensitive_path": part is not None,
        "few_hosts": group.is_on_few_hosts and _is_code_or_key(group),
    }
    return [Reason(code, text.format(part)) for code, text in _TEXTS.items() if applies.get(code)]


def is_only_unchecked(verdict: str | None, codes: Iterable[str]) -> bool:
    """A package with nothing against it but that it could not be checked, by its verdict and its reasons' codes."""
    return verdict in UNCHECKED and set(codes) <= {"sensitive_path", "few_hosts"}


def is_one_of_many(group: Group, why: Iterable[Reason]) -> bool:
    """Such a package need not be named, unless it changes what is sensitive, or differs from other hosts'."""
    is_usual = group.named_paths == [group.artifact_id] and group.artifact_hosts <= group.hosts
    return is_usual and is_only_unchecked(group.verdict, (each.code for each in why))


def strength(why: list[Reason]) -> int:
    """The strongest is the least. It is stored with what a destination was told, so the order of the reasons stays."""
    return _STRENGTH[why[0].code] if why else NOT_URGENT


def rank(group: Group, why: list[Reason]) -> tuple[int, bool, int, int, int, str]:
    """The most unusual is the least.

    What can run comes before what was removed, and a file that changed on few hosts before one that differs on each.
    """
    return strength(why), group.change == "removed", -len(why), group.artifact_hosts, group.hosts, group.id


def is_new_content(change: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> bool:
    """As an upgrade brings: a new file, new content, or a link's new target. What was not known counts as changed."""
    if is_about_scans(after.get("verdict")):
        return False
    if change != "modified":
        is_writable_by_all = after.get("type", "file") == "file" and str(after.get("mode"))[-1] in "2367"
        return change == "added" and not is_writable_by_all
    if str(after.get("mode", "0"))[0] in "234567":  # it runs with another's rights
        return False
    # An entry without a digest names its type even if that is as it was.
    type_tells = "type" in before or (after.get("type", "file") != "file" and "link_target" not in after)
    return all(after[name] == before.get(name) for name in (*_ACCESS, *["type"] * type_tells) if name in after)


def _is_code_or_key(group: Group) -> bool:
    if group.kind != "binary_checksum" or group.verdict:
        return True
    return paths.is_code(group.artifact_id, attributes.shown(group.observed_attributes) or {})
