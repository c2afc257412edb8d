"""What hosts have installed, their upgrades, and what signed packages explain of those."""

import base64
from typing import Annotated

from pydantic import Field

from tamperline.api.answers import Answer, Hash, Time, Uuid
from tamperline.api.groups import NamedNode
from tamperline.api.queries import IdParameter, PageQuery, Query, TimeParameter, choice, text_up_to
from tamperline.api.schema import Checked, one_of
from tamperline.api.violations import Change, FileAttributes
from tamperline.packages.queries.outcomes import NOT_CHECKED
from tamperline.text import quoted
from tamperline.violations.filters import parse_digest
from tamperline.violations.report import MAX_ARTIFACT_ID

PackageCheck = Annotated[str, choice(["checked", "differs", "unwatched", *NOT_CHECKED], title="PackageCheck")]
PackageChangeKind = Annotated[str, choice(["added", "removed", "replaced"], title="PackageChangeKind")]
PackageResult = Annotated[
    str, choice(["verified", "differs", "installed", "removed", "downgraded", *NOT_CHECKED], title="PackageResult")
]
UpgradeState = Annotated[str, choice(["verified", "pending", "unchecked", "findings"], title="UpgradeState")]
Text = Annotated[str, text_up_to(MAX_ARTIFACT_ID)]


def _hex_digest(text: str) -> str:
    if not (digest := parse_digest(text)):
        raise ValueError(f"{quoted(text)} is not a SHA-256 in hex or base64")
    return base64.b64decode(f"{digest}=").hex()


class NodePackageQuery(PageQuery):
    search: Text | None = None
    """A part of the name, in any case."""
    show: Annotated[str, choice(["all", "unchecked"])] = "all"
    """With unchecked, only those that unchecked_count counts."""


class RolloutQuery(Query):
    since: TimeParameter | None = Field(default=None, alias="from")
    """By default, a week before to."""
    until: TimeParameter | None = Field(default=None, alias="to")
    """By default, now."""


class UpgradeQuery(PageQuery):
    node_id: IdParameter | None = None
    """With it, the node's first scans are listed too."""
    since: TimeParameter | None = Field(default=None, alias="from")
    until: TimeParameter | None = Field(default=None, alias="to")
    state: UpgradeState | None = None
    package: Text | None = None
    """A name, or NAME:ARCH=VERSION. With this or the next two, each upgrade has only the packages that fit."""
    change: PackageChangeKind | None = None
    result: PackageResult | None = None


class ChangedFileQuery(PageQuery):
    upgrade_id: IdParameter | None = None
    violation_id: IdParameter | None = None
    """In place of upgrade_id and package: a violation whose artifact is package:NAME:ARCH=VERSION."""
    package: Text | None = None
    """A name, or NAME:ARCH=VERSION. Only its files, and those of packages that came or went beside it."""


class FindQuery(PageQuery):
    digest: Annotated[str, Checked(_hex_digest)] | None = None
    """A file's SHA-256, in hex or base64. Give one of digest, path and package."""
    path: Text | None = None
    """A whole path. Below /bin, /sbin and /lib, it is looked for with and without /usr."""
    package: Text | None = None
    """A whole name."""
    below: Text | None = None
    """With package: only lower versions, in the order of the host's package manager."""


class _Package(Answer):
    package: str
    """NAME:ARCH=VERSION."""
    name: str
    architecture: str
    version: str


class NodePackage(_Package):
    check: PackageCheck
    """Whether its files were held against a manifest when it came, or why not. With unwatched, it has none to check."""
    reason: str | None = None


class NodePackages(Answer):
    reported_at: Time | None = None
    """Of the node's latest inventory. Absent if it has sent none."""
    package_count: int
    """This and the next do not depend on the filters."""
    unchecked_count: int
    """Packages that are pending, unknown_version, no_source or unchecked."""
    items: list[NodePackage]
    next_cursor: str | None = None


class PackageChange(_Package):
    """The version is the new one, or the one that was removed."""

    change: PackageChangeKind
    previous_version: str | None = None
    result: PackageResult
    reason: str | None = None
    beside: str | None = None
    """The name of the package as whose dependency it came or went."""
    verified_count: int
    """Changed paths that a manifest vouches for."""
    generated_count: int
    """Changed paths that a rule excuses beside this package. No manifest vouches for them."""
    differing_count: int


class Upgrade(Answer):
    """One inventory in which packages changed, or a first scan."""

    id: Uuid
    node_id: Uuid
    node_name: str | None = None
    reported_at: Time
    first_scan: bool
    state: UpgradeState
    """With findings, it raised violations. With unchecked, a first scan raised none but could not check all."""
    verified_count: int
    """This and the next two count the paths of the whole upgrade."""
    generated_count: int
    differing_count: int
    package_count: int
    """More than there are in packages only if those would not fit into 4 MiB."""
    packages: list[PackageChange]
    """Those that need a look come first."""


class UpgradeList(Answer):
    items: list[Upgrade]
    next_cursor: str | None = None


class ChangedFile(Answer):
    path: str
    state: Annotated[str, one_of(["differs", "unchecked", "generated", "verified"])]
    verdict: str | None = None
    """For differs: differs, unlisted, restored, unexplained, unowned or preload."""
    package: str | None = None
    """NAME:ARCH=VERSION."""
    change: Change | None = None
    """Against what the host had before. Absent if the path did not change, as at a first scan."""
    digest: Hash | None = None
    attributes: FileAttributes | None = None
    program: bool
    """It may be a program, library or hook."""
    sensitive_part: str | None = None
    """What an intruder would keep access with, if it is part of that: such as sshd."""


class ChangedFiles(Answer):
    upgrade_id: Uuid
    file_count: int
    items: list[ChangedFile]
    next_cursor: str | None = None


class RolloutVersion(_Package):
    """ListUpgrades gives its nodes, for its package, change and result, and the rollout's from and to."""

    change: PackageChangeKind
    result: PackageResult
    node_count: int
    nodes: list[NamedNode]
    """Up to five, the latest first."""


class Rollout(Answer):
    since: Time
    """Where the period that was read begins. With incomplete, that is later than was asked for."""
    until: Time
    incomplete: bool | None = None
    """The period had too many upgrades to read at once. Its oldest were left out."""
    node_count: int
    """Nodes on which packages changed. Each counts in one of the next three, by its worst upgrade."""
    verified_node_count: int
    pending_node_count: int
    findings_node_count: int
    version_count: int
    versions: list[RolloutVersion]
    """The first 2,000. Those that need a look come first, and then those on the most nodes."""


class NodeMatch(Answer):
    """One file or package of one node."""

    node_id: Uuid
    node_name: str | None = None
    node_state: str
    reported_at: Time
    """Of the node's latest inventory."""
    package: str | None = None
    """NAME:ARCH=VERSION. For a file, it is only the host's word."""
    path: str | None = None
    digest: Hash | None = None
    attributes: FileAttributes | None = None


class NodeMatches(Answer):
    items: list[NodeMatch]
    next_cursor: str | None = None
    nodes_without_inventory: int
    """Nodes that are not retired and have sent no inventory, so they were not searched."""
