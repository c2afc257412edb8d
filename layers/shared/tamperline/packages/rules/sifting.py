"""Setting apart the few paths of a package's change that need a closer look.

This rests only on the change's own lists and manifests, so it is done once for all the hosts that had that change.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.rules import maintainer_scripts, paths
from tamperline.packages.rules.causes import Cause
from tamperline.packages.rules.conditions import CERTIFICATES
from tamperline.packages.rules.contents import Contents
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FILE, folder_of, privileges, without_numbers
from tamperline.packages.rules.steps import PENDING, Step

_HARMLESS_TO_LOSE = re.compile(rf"{CERTIFICATES}[^/]+(?=/)|/usr/lib/\.build-id(?=/)")


class Sifted(NamedTuple):
    doubtful: frozenset[str]  # changed, and not in the new manifest, or missing
    settled: frozenset[str]  # gone with the old version, or behind a finding, unless another package has them
    gains_privilege: bool  # one of those
    superseded: frozenset[str]  # gone with a version that no source has, as its heir shows
    left_behind: frozenset[str]  # programs of the old version alone, which did not change
    originals: dict[str, list[str]]  # for a digest, its changed files that have it, or had it until they went
    causes: tuple[Cause, ...]


_SIFTED: Memo[Sifted] = Memo(
    30,
    lambda each: (
        each.doubtful,
        each.settled,
        each.superseded,
        *each.originals.values(),
        *(cause.paths for cause in each.causes),
    ),
)


def sift(step: Step) -> Sifted:
    manifests = (contents and contents.key for contents in (step.old, step.new, step.heir))
    return _SIFTED.get((step.change, step.before, step.result == PENDING, *manifests), lambda: _sift(step))


def _sift(step: Step) -> Sifted:
    old, new = (contents.files if contents else {} for contents in (step.old, step.new))
    now = {path: step.now.get(path) or File(path, ABSENT) for path in step.was}
    unshipped = step.was.keys() - new.keys()
    missing = {path for path in step.was.keys() & new.keys() if now[path].type == ABSENT}
    settled = frozenset(
        path
        for path in unshipped
        if (path in old and may_go(step, step.was[path], now[path]))
        or (not (step.contents or step.heir) and may_lie_behind(step, step.was[path], now[path]))
    )
    dropped = old.keys() - new.keys() - step.was.keys() - (step.old.configuration if step.old else set())
    dropped = {path for path in dropped if step.after or not maintainer_scripts.stays_until_the_purge(path)}
    gone = {path for path in unshipped if now[path].type == ABSENT} if step.before and not step.old else set()
    superseded = frozenset(_superseded(gone, step, step.heir) if step.heir else ())
    originals: dict[str, list[str]] = {}
    for path, was in step.was.items():
        file = was if now[path].type == ABSENT else now[path]
        if file.type == FILE and (path in new or path in settled or path in gone):
            originals.setdefault(file.value, []).append(path)
    causes = [contents.cause for contents in (step.new, step.old) if contents]
    if superseded:
        causes.append(Cause(step.package.name, superseded, "", signed={}))
    if not step.contents:  # the host's list has to do
        causes.append(Cause(step.package.name, {*step.was, *step.now}, None, is_pending=step.result == PENDING))
    elif gone:
        causes.append(Cause(step.package.name, gone, ""))
    return Sifted(
        frozenset(unshipped - settled - superseded | missing),
        settled,
        any(privileges(now[path]) - privileges(step.was[path]) for path in settled),
        superseded,
        frozenset(path for path in dropped if old[path].type == FILE and paths.is_program(old[path])),
        originals,
        tuple(causes),
    )


def _superseded(gone: set[str], step: Step, heir: Contents) -> Iterator[str]:
    """What the heir has anew under another number, with all below it, and what it does no harm to lose."""
    anew = [path for path, was in step.was.items() if was.type == ABSENT] if step.after else heir.files
    twins = {without_numbers(path) for path in anew if path in heir.files and not path.startswith("/etc/")}
    replaced: set[str] = set()
    for path in sorted(gone - heir.paths):  # a folder comes before what is in it
        harmless = _HARMLESS_TO_LOSE.match(path)
        if folder_of(path) in replaced or without_numbers(path) in twins:
            replaced.add(path)
            yield path
        elif (
            paths.is_documentation(path)
            or maintainer_scripts.is_script(path)
            or (harmless and heir.cause.has_below(harmless[0]))
        ):
            yield path


def may_go(step: Step, was: File, now: File) -> bool:
    """Whether this is what becomes of a path that the old version had, and the new one has not."""
    if now.type == ABSENT:
        return not (step.new and now.path in step.new.ghosts)
    return (
        paths.is_narrowed(was, now) and not step.after
    )  # as the init script of a package that is removed, but not purged


def may_lie_behind(step: Step, was: File, now: File, *, is_handed_on: bool = False) -> bool:
    """Whether a manifest that is missing could have the path, perhaps from another package. That is the host's word."""
    if paths.grants_access(now.path) or paths.is_a_users(was, now):
        return False
    if step.before and not step.old and may_go(step, was, now):
        return True
    if not step.after or step.new or now.type == ABSENT:
        return False
    was_its_own = bool(step.before) and (not step.old or now.path in step.old.paths)
    return was.type == ABSENT or was_its_own or is_handed_on
