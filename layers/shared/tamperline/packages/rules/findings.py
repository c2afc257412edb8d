"""What a package's finding says of the files behind it, so that a backdoor among them shows."""

from collections.abc import Iterable, Mapping, Set
from hashlib import sha256

from tamperline.packages.formats.files import ABSENT, File, Lists
from tamperline.packages.rules import paths
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.steps import Step
from tamperline.violations.paths import is_code, sensitive_part

_MAX_NAMED = 5
_HOSTS_OWN = ("/etc/", "/var/", "/boot/init", "/boot/loader/")  # which differ between clean hosts
_DIGESTS: Memo[str] = Memo(5, lambda _: ())
_SENSITIVE: Memo[set[str]] = Memo(5, lambda found: [found])


def sensitive(step: Step, host: Host) -> set[str]:
    """The changed paths that no manifest vouches for, and that an intruder could keep access with."""
    if not step.unvouched:
        return set()
    own = _SENSITIVE.get(step.change, lambda: _sensitive(step.was.values(), step.now))
    return (own & step.unvouched) | _sensitive(map(host.was, step.unvouched - step.was.keys()), host.files)


def _sensitive(were: Iterable[File], now: Mapping[str, File]) -> set[str]:
    return {was.path for was in were if _is_sensitive(was, now.get(was.path) or File(was.path, ABSENT))}


def _is_sensitive(was: File, now: File) -> bool:
    file = was if now.type == ABSENT else now
    if file.type == paths.FOLDER and ABSENT in (was.type, now.type):
        return False
    return bool(sensitive_part(file.path)) or (file.path.startswith("/etc/") and is_code(file.path, file._asdict()))


def foremost(some: Set[str]) -> tuple[str, ...]:
    return tuple(sorted(some, key=lambda path: (not path.startswith("/etc/"), path))[:_MAX_NAMED])


def digest(lists: Lists | None, changed: Set[str], host: Host) -> str:
    """Of a package's files, if it still has any, and of these changed paths."""
    whole = ""
    if lists is not None:
        files = host.read(lists)
        whole = _DIGESTS.get((lists, host.places.digest), lambda: _of(filter(_is_shared, files.values()), host))
        changed = {path for path in changed if path not in files or not _is_shared(files[path])}
    return sha256((whole + _of(map(host.now, changed), host)).encode()).hexdigest() if changed else whole


def _is_shared(file: File) -> bool:
    is_left_out = file.path.startswith(_HOSTS_OWN) or paths.is_documentation(file.path)
    return file.type not in (ABSENT, paths.FOLDER) and not is_left_out


def _of(files: Iterable[File], host: Host) -> str:
    """The same with and without a merged /usr and diversions."""
    found = sorted((paths.unmerged(host.places.set_aside.get(file.path, file.path)), file.value) for file in files)
    return sha256(ascii(found).encode()).hexdigest()
