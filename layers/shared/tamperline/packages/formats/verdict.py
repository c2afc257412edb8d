"""A verdict: what signed packages explain of one inventory, and what they do not.

It names no host and no time, so hosts that had the same upgrade share one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tamperline.packages.formats import document
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package

FORMAT = "tamperline.verdict.v1"
ALL_PACKAGES = Package("", "*", "*", "*")  # stands in where a host could not be judged at all


class Voucher(NamedTuple):
    """A manifest that the Domain trusts."""

    manifest: str  # its digest
    is_approved: bool = False  # an admin approved this very package, so it may also be installed


class Lookup(NamedTuple):
    """What was known of a package when the verdict was made."""

    package: Package
    state: str  # "found", or why not: "pending", "unknown_version", "no_source" or "unchecked"
    vouchers: tuple[Voucher, ...] = ()  # several, if sources have different builds of it
    reason: str = ""  # for "unchecked", in our own words


class Outcome(NamedTuple):
    """What became of one package's change.

    "verified" needs nobody, and "pending" has to wait. Any other result is one finding: "installed", "removed",
    "downgraded", "unknown_version", "no_source" or "unchecked". Differences are findings of their own.
    """

    before: Package | None
    after: Package | None
    result: str
    verified: int = 0  # changed paths that a manifest vouches for
    generated: tuple[str, ...] = ()  # changed paths that a rule excuses beside this package
    beside: Package | None = None  # it came or went as a dependency of this one, whose finding, if any, stands for both
    digest: str = ""  # for a finding: stands for its programs and libraries, so that hosts which differ there show
    gains_privilege: bool = False  # for a finding: a file behind it has, and no manifest vouches for that
    reason: str = ""  # for a finding, in our own words
    unchecked: tuple[str, ...] = ()  # if some changed paths are verified: those that wait, or lie behind the finding
    sensitive: tuple[str, ...] = ()  # for a finding: a few changed paths that matter most, and that nothing vouches for


class Difference(NamedTuple):
    """One path that nothing explains.

    `code` is "differs" (from the manifest), "unlisted" (only the host says that it is the package's), "restored" (an
    edited configuration file is as shipped again), "unexplained" (no script of these packages makes it), "unowned" (a
    program that belongs to no package) or "preload".
    """

    path: str
    code: str
    package: Package | None
    expected: File | None  # the manifest's entry if it has one, or else what the host had; with a number as its owner
    observed: File | None  # None if nothing is there


class Verdict(NamedTuple):
    rules: int  # the version of the rules that made it
    lookups: tuple[Lookup, ...]  # with the inventory, all that it takes to make it again
    outcomes: tuple[Outcome, ...]
    differences: tuple[Difference, ...]


def encode(verdict: Verdict) -> bytes:
    return document.encode(FORMAT, **verdict._asdict())


def decode(verdict: bytes) -> Verdict:
    members = document.decode(FORMAT, verdict)
    lookups = (
        Lookup(Package(*package), state, tuple(Voucher(*each) for each in vouchers), reason)
        for package, state, vouchers, reason in members["lookups"]
    )
    outcomes = (_outcome(Outcome(*each)) for each in members["outcomes"])
    differences = (
        Difference(path, code, _package(package), _file(expected), _file(observed))
        for path, code, package, expected, observed in members["differences"]
    )
    return Verdict(members["rules"], tuple(lookups), tuple(outcomes), tuple(differences))


def _outcome(plain: Outcome) -> Outcome:
    """JSON has given it lists in place of its tuples."""
    return plain._replace(
        before=_package(plain.before),
        after=_package(plain.after),
        beside=_package(plain.beside),
        generated=tuple(plain.generated),
        unchecked=tuple(plain.unchecked),
        sensitive=tuple(plain.sensitive),
    )


def _package(fields: Sequence[Any] | None) -> Package | None:
    return Package(*fields) if fields else None


def _file(fields: Sequence[Any] | None) -> File | None:
    return File(*fields) if fields else None
