"""Reading rpm's database, through this machine's own `rpm`."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tamperline.packages.formats.inventory import RPM, Package
from tamperline_agent.scan.names import inside, real_path
from tamperline_agent.scan.packages.database import Record
from tamperline_agent.scan.packages.tree import Tree, Unusable

_FOLDERS = ("/usr/lib/sysimage/rpm", "/var/lib/rpm")
_NAMES = ("rpmdb.sqlite", "rpmdb.sqlite-wal", "Packages.db", "Packages")  # of SQLite, ndb and Berkeley DB
FILES = tuple(f"{folder}/{name}" for folder in _FOLDERS for name in _NAMES)
LOCKS = tuple(f"{folder}/.rpm.lock" for folder in _FOLDERS)

_PROGRAMS = "/usr/bin:/bin:/usr/local/bin"
_SECONDS, _MAX_COPIED_BYTES = 300, 2 << 30
_FIELD, _END = "\x1f", "\x1e"
_FORMAT = _FIELD.join(("%{NAME}", "%{ARCH}", "%{EPOCHNUM}:%{VERSION}-%{RELEASE}"))
_FORMAT += f"[{_FIELD}%{{FILESTATES}}%{{FILENAMES}}]{_END}"
_OTHER_ARCHITECTURE_WON = "4/"  # the state of a file that a 32-bit package shares with its 64-bit twin


def read(tree: Tree) -> list[Record]:
    found = {file: status.st_size for file in FILES if (status := tree.status(file)) and status.st_size}
    if not found:
        return []
    folder = next(iter(found)).rpartition("/")[0]
    try:
        with _readable(tree, folder, found) as path:
            answer = _query(tree, folder, path)
        return list(filter(None, map(_record, answer.split(_END)[:-1])))
    except OSError as error:
        raise Unusable(f"{folder} cannot be read: {error.strerror}") from None
    except ValueError:
        raise Unusable(f"rpm's list of what is in {folder} makes no sense") from None


def program(tree: Tree) -> str | None:
    found = shutil.which("rpm", path=_PROGRAMS)
    return None if found and tree.root and inside(real_path(Path(found)), tree.root) else found


@contextmanager
def _readable(tree: Tree, folder: str, sizes: dict[str, int]) -> Iterator[str]:
    """Under --root, rpm gets a copy: it would follow links out of the tree, and it writes beside the database."""
    if not tree.root:
        yield folder
        return
    with tempfile.TemporaryDirectory() as copy:
        for name in _NAMES:
            if size := sizes.get(file := f"{folder}/{name}"):
                if size > _MAX_COPIED_BYTES:
                    raise Unusable(f"{file} is larger than {_MAX_COPIED_BYTES >> 30} GiB")
                with tree.opened(file) as original, Path(copy, name).open("wb") as target:
                    shutil.copyfileobj(original, target)
        yield copy


def _query(tree: Tree, folder: str, path: str) -> str:
    if not (rpm := program(tree)):
        raise Unusable(f"reading {folder} takes the program rpm, which is not installed on this machine")
    command = [rpm, "--dbpath", path, "--query", "--all", "--nosignature", "--queryformat", _FORMAT]
    try:
        ran = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env={"LC_ALL": "C"}, timeout=_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise Unusable(f"rpm did not read {folder} within {_SECONDS} seconds") from None
    errors = [line for line in ran.stderr.decode(errors="replace").splitlines() if line.startswith("error")]
    if ran.returncode or errors:  # it may skip a damaged entry, and exit with 0
        raise Unusable(f"rpm cannot read {folder}: {errors[0][:200] if errors else f'exit code {ran.returncode}'}")
    return ran.stdout.decode("utf-8", "surrogateescape")


def _record(entry: str) -> Record | None:
    name, architecture, version, *files = entry.split(_FIELD)
    if architecture == "(none)":  # an imported key
        return None
    paths = [each[each.index("/") :] for each in files if not each.startswith(_OTHER_ARCHITECTURE_WON)]
    return Record(Package(RPM, name, architecture, version.removeprefix("0:")), [each for each in paths if each != "/"])
