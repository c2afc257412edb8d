"""From the names in a list to the paths that hosts report.

A name that does not tell where its file is installed is refused. A guess would match nothing, or too much.
"""

import hashlib
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tamperline.text import storable
from tamperline.violations.report import MAX_ARTIFACT_ID
from tamperline_cli.approvals.known_good.source import Source, in_base64
from tamperline_terminal.errors import CommandError, Exit

EMPTY_FILE = in_base64(hashlib.sha256().digest())
_MERGED = ("bin", "sbin", "lib", "lib32", "lib64", "libx32")  # links into /usr on most hosts, but not on all
_TOP_FOLDERS = ("usr", "etc", "opt", "boot", "var", "srv", "root", "home")
_MOST_BUILDS = 16  # of one program, such as one for each processor
_ARCHIVES = (".deb", ".rpm", ".apk", ".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".tar.zst", ".iso")


class Artifact(NamedTuple):
    digest: str  # in base64, or a fingerprint
    path: str  # empty for any


@dataclass(frozen=True)
class Placement:
    """What the user has said of where the files are."""

    paths: Sequence[str] = ()
    root: str | None = None
    strip: str | None = None
    any_path: bool = False


class PathUnknown(CommandError):
    def __init__(self, source: Source, digest: str, name: str) -> None:
        what = f"{name} does not say where hosts have the file" if name else "the digest has no file name"
        ways = [
            f"--path PATH     the path or name that hosts report{', such as ' + _example(name) if name else ''}",
            "--root FOLDER   the folder that the names are relative to; . if hosts report them as they are",
            "--strip FOLDER  a build folder to take off the names first",
            "--any-path      the digests are good wherever they turn up",
        ]
        ways = ways[len(source.entries) > _MOST_BUILDS :] if name else [ways[0], ways[-1]]
        error = source.error(f"{what}; add one of these:", source.entries[digest, name])
        super().__init__(str(error), Exit.UNCLEAR, details=ways)
        self.digest = digest


def place(source: Source, placement: Placement) -> list[Artifact]:
    """Adds to the source's notes and to what it has skipped."""
    if not source.manifest and all(name.endswith(_ARCHIVES) for _, name in source.entries):
        source.notes.append("it lists only archives, whose digests are not those of the files in them")
    digests = [digest for digest, _ in source.entries]
    # Away from its own name, a copy would excuse the configuration file itself.
    if (placement.any_path or placement.paths) and (copies := sum(each in source.configuration for each in digests)):
        source.skipped["copies of configuration files"] = copies
        digests = [each for each in digests if each not in source.configuration]
    if placement.any_path:
        # It would excuse emptying any file at all.
        if empty := digests.count(EMPTY_FILE):
            source.skipped["empty files, which need a path"] = empty
        return [Artifact(digest, "") for digest in digests if digest != EMPTY_FILE]
    if placement.paths:
        if len(source.entries) > _MOST_BUILDS and any(name for _, name in source.entries):
            raise source.error(f"--path is for up to {_MOST_BUILDS} builds of one file; for more files use --root")
        pairs = [(digest, path) for digest in digests for path in placement.paths]
    else:
        pairs = list(_named(source, placement))
    fitting = [Artifact(digest, stored) for digest, path in pairs if len(stored := storable(path)) <= MAX_ARTIFACT_ID]
    if len(fitting) < len(pairs):
        if placement.paths or not fitting:
            raise source.error(f"a path is longer than {MAX_ARTIFACT_ID} characters, which is the limit")
        source.skipped[f"paths longer than {MAX_ARTIFACT_ID} characters"] = len(pairs) - len(fitting)
    return fitting


def usr_alias(path: str) -> str | None:
    """The other path of a file on a host where /bin is /usr/bin, and so on."""
    inner = path.removeprefix("/usr") if path.startswith("/usr/") else path
    if not inner.startswith("/") or inner[1:].partition("/")[0] not in _MERGED or inner.count("/") < 2:
        return None
    other = f"/usr{path}" if inner == path else inner
    return other if len(other) <= MAX_ARTIFACT_ID else None


def _named(source: Source, placement: Placement) -> Iterator[tuple[str, str]]:
    """A name that no --root could place is skipped, unless all are such."""
    strip = (
        "" if placement.strip is None or _normal(placement.strip) == "." else _normal(placement.strip).rstrip("/") + "/"
    )
    inside = {
        given: name.removeprefix(strip) for _, given in source.entries if (name := _normal(given)).startswith(strip)
    }
    names = {given: name for given, name in inside.items() if name and name.partition("/")[0] not in (".", "..")}
    # On its own, bin/ is more often a build folder than /bin.
    tops = _TOP_FOLDERS + (_MERGED if any(name.startswith("usr/") for name in names.values()) else ())
    for (digest, given), where in source.entries.items():
        is_outside = given and given not in inside
        if given in names:
            top, slash, _ = names[given].partition("/")
            if not (placement.root or source.is_from_root or (slash and top in ("", *tops))):
                raise PathUnknown(source, digest, given)
            yield digest, _normal(posixpath.join(placement.root or "/", names[given].lstrip("/")))
        elif names:
            source.skipped[
                "names outside the folder of --strip" if is_outside else "digests without a usable name"
            ] += 1
        elif is_outside:
            raise source.error(f"{_normal(given)} is not in the folder that --strip names", where)
        else:
            raise PathUnknown(source, digest, given)


def _normal(path: str) -> str:
    return posixpath.normpath(path).replace("//", "/")  # it keeps two slashes at the start


def _example(name: str) -> str:
    return f"/usr/local/bin/{posixpath.basename(name)}"
