"""Files that were never compared with anything: each manifest is held against all that the host has."""

import re
import stat
from collections.abc import Iterator

from tamperline.packages.formats.files import ABSENT, File, Lists
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import Difference
from tamperline.packages.rules import maintainer_scripts, paths
from tamperline.packages.rules.changes import difference
from tamperline.packages.rules.contents import Contents, Manifests
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FILE, FOLDER, LINK, PRELOAD, bits, folder_of, name_of, privileges

# In /opt, also a folder that a manifest has
_PACKAGES_FOLDERS = re.compile(r"/(usr/(?!local/)|s?bin/|lib[^/]*/|opt/[^/]+/)")
_MAX_LINKS = 8
_STRAYS: Memo[list[str]] = Memo(10, lambda strays: [strays])


def differences(host: Host, manifests: Manifests) -> Iterator[Difference]:
    """What was watched before has had its turn. But an alternative's link is judged by the link that it leads to."""
    new = host.read(host.inventory.newly_watched)
    return (each for each in _all(host, manifests) if not new or each.path in new or host.now(each.path).value in new)


def _all(host: Host, manifests: Manifests) -> Iterator[Difference]:
    """It goes through the manifests twice, so that it need not hold them all."""
    misfits, strays = _doubts(host, manifests)
    ends = {path: _end_of(host.now(path), host) for path in strays}
    asked = {PRELOAD, *misfits, *strays, *ends.values(), *(folder_of(each) for each in strays if each[:5] == "/opt/")}
    shipped: set[str] = set()
    claimed: set[str] = set()  # by a package that has no manifest
    explained: set[str] = set()  # or it may yet be
    unexplained: dict[str, Difference] = {}
    for package, _, lists in host.inventory.installed:
        if not (contents := manifests.best(package, host.files)):
            listed = host.read(lists).keys() & asked
            (explained if manifests.is_pending(package) else claimed).update(listed)
            continue
        for path in contents.files.keys() & asked:
            shipped.add(path)
            if (path not in misfits and path != PRELOAD) or _fits(contents, host.now(path)):
                explained.add(path)
            elif path not in unexplained:
                unexplained[path] = difference("differs", package, _expected(contents, host.now(path)), host.now(path))

    preload = host.now(PRELOAD)
    if preload.type != ABSENT and PRELOAD not in explained:
        yield difference("preload", None, None, preload)
    yield from (each for path, each in unexplained.items() if path in misfits and path not in explained)
    owned = shipped | claimed | explained
    for path, lister in strays.items():
        is_elsewhere = path.startswith("/opt/") and folder_of(path) not in shipped
        is_unwatched = host.now(path).value.startswith(paths.ALTERNATIVES) and not host.sees("/etc/alternatives")
        if path not in owned and ends[path] not in owned and not is_elsewhere and not is_unwatched:
            yield difference("unlisted" if lister else "unowned", lister, None, host.now(path))


def _doubts(host: Host, manifests: Manifests) -> tuple[set[str], dict[str, Package | None]]:
    """The paths that are not as a manifest has them, and the programs that are not in that of their own package."""
    misfits: set[str] = set()
    strays: dict[str, Package | None] = {}
    for digest in host.inventory.others:
        strays |= dict.fromkeys(_strays((digest,), None, host))
    for package, _, lists in host.inventory.installed:
        if contents := manifests.best(package, host.files):
            misfits.update(contents.misfits(lists, host))
            strays |= dict.fromkeys(_strays(lists, contents, host), package)
    return {path for path in misfits if not host.places.is_polkits(host.now(path))}, strays


def _strays(lists: Lists, contents: Contents | None, host: Host) -> list[str]:
    files = host.read(lists)

    def find() -> list[str]:
        unshipped = files.keys() - (contents.files if contents else ())
        return [path for path in unshipped if _needs_a_manifest(files[path], is_listed=bool(contents))]

    return _STRAYS.get((lists, contents and contents.key), find)


def _needs_a_manifest(file: File, *, is_listed: bool) -> bool:
    if maintainer_scripts.is_script(file.path):  # executable or not: dpkg makes it so
        return file.type != ABSENT and (is_listed or not maintainer_scripts.stays_until_the_purge(file.path))
    return bool(_PACKAGES_FOLDERS.match(file.path)) and paths.is_program(file)


def _fits(contents: Contents, now: File) -> bool:
    shipped = contents.files[now.path]
    if now == shipped or now.path == PRELOAD:  # whose content matters, even as configuration
        return now == shipped or now.type == ABSENT
    if not contents.excuses_content(now):
        return False
    if now.type not in (shipped.type, FILE):
        return True
    if privileges(now) <= privileges(shipped):
        if now.path in contents.configuration or (now.type != FILE and now.path.startswith("/etc/")):
            return True
        if now.type == FOLDER and _only_root_writes(now):
            return True  # it keeps the mode of whoever made it first
    return contents.scripts_set_access(now)


def _expected(contents: Contents, now: File) -> File:
    """With the host's mode and owner, if those are no difference."""
    shipped = contents.files[now.path]
    mended = now._replace(value=shipped.value)
    return mended if now.type == shipped.type and _fits(contents, mended) else shipped


def _only_root_writes(folder: File) -> bool:
    return folder.owner == "0" and (folder.group == "0" or not bits(folder.mode) & stat.S_IWGRP)


def _end_of(link: File, host: Host) -> str:
    """Where an alternative's link leads, or the one that ldconfig makes beside a library. Empty for all else."""
    is_soname = ".so" in link.path and "/" not in link.value and link.value.startswith(name_of(link.path) + ".")
    if link.type != LINK or not (link.value.startswith(paths.ALTERNATIVES) or is_soname):
        return ""
    target = paths.target_of(link)
    for _ in range(_MAX_LINKS):
        real = _behind_linked_folders(host.places.file(target), host) if target else ""
        if host.now(real).type != LINK:
            return "" if real.startswith("/etc/") else real  # configuration may have any content
        target = paths.target_of(host.now(real))
    return ""


def _behind_linked_folders(path: str, host: Host) -> str:
    """As in /usr/lib/jvm/default-java/bin/java."""
    if host.sees(path):
        return path
    real = ""
    for name in folder_of(path).split("/", 32)[1:]:
        folder = host.now(f"{real}/{name}")
        real = paths.target_of(folder) if folder.type == LINK else folder.path
    return f"{real}/{name_of(path)}"
