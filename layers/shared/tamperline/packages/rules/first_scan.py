"""Files that were never compared with anything: each manifest is held against all that the host has."""

import re
import stat
from collections import defaultdict
from collections.abc import Iterator

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import Difference
from tamperline.packages.rules import paths
from tamperline.packages.rules.changes import difference
from tamperline.packages.rules.contents import Contents, Manifests
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import FILE, FOLDER, LINK, PRELOAD, bits, folder_of, name_of, privileges

_PACKAGES_FOLDERS = re.compile(r"/(usr/(?!local/)|s?bin/|lib[^/]*/)")


def differences(host: Host, manifests: Manifests) -> Iterator[Difference]:
    known: list[Contents] = []
    unchecked, pending = set[str](), set[str]()  # what packages without a manifest list
    for each in host.inventory.installed:
        if contents := manifests.best(each.package, host.files):
            known.append(contents)
        else:
            (pending if manifests.is_pending(each.package) else unchecked).update(host.read(each.lists))
    shipped = set[str]().union(*(contents.files for contents in known))

    preload = host.now(PRELOAD)
    if preload.type != ABSENT and PRELOAD not in pending and all(each.files.get(PRELOAD) != preload for each in known):
        yield difference("preload", None, File(PRELOAD, ABSENT), preload)

    misfits = {path for contents in known for path in contents.misfits(host.files)} - pending
    shippers = defaultdict(list)
    for contents in known:
        for path in contents.files.keys() & misfits:
            shippers[path].append(contents)
    for path, manifests_with_it in shippers.items():
        now, first = host.now(path), manifests_with_it[0]
        if not any(_fits(contents, now) for contents in manifests_with_it):
            yield difference("differs", first.package, first.files[path], now)

    claimed = shipped | unchecked | pending
    strays = {
        path
        for path in host.files.keys() - claimed
        if (
            _PACKAGES_FOLDERS.match(path)
            or (path.startswith("/opt/") and folder_of(path) in shipped and path.count("/") > 2)
        )
        and paths.is_program(host.files[path])
        and not _leads_to_a_package(host.files[path], claimed, host)
    }
    listers = _listers(strays, host)
    for path in strays:
        yield difference(
            "unlisted" if path in listers else "unowned", listers.get(path), File(path, ABSENT), host.now(path)
        )


def _fits(contents: Contents, now: File) -> bool:
    shipped = contents.files[now.path]
    if not contents.excuses_content(now):
        return False
    if (now.type != shipped.type and now.type != FILE) or paths.same_access(shipped, now):
        return True
    if privileges(now) <= privileges(shipped):
        if now.path in contents.configuration:
            return True
        if now.type == FOLDER and (now.path.startswith("/etc/") or _only_root_writes(now)):
            return True  # it keeps the mode of whoever made it first
    return contents.scripts_set_access(now)


def _only_root_writes(folder: File) -> bool:
    return folder.owner == "0" and (folder.group == "0" or not bits(folder.mode) & stat.S_IWGRP)


def _leads_to_a_package(link: File, claimed: set[str], host: Host) -> bool:
    """As an alternative's link does, or the one that ldconfig makes beside a library."""
    is_soname = ".so" in link.path and "/" not in link.value and link.value.startswith(name_of(link.path) + ".")
    if link.type != LINK or not (link.value.startswith(paths.ALTERNATIVES) or is_soname):
        return False
    end = host.follow(link.path, host.now)
    return end in claimed and not end.startswith("/etc/")  # whose content may be anything


def _listers(strays: set[str], host: Host) -> dict[str, Package]:
    installed = host.inventory.installed if strays else ()
    return {path: each.package for each in installed for path in host.read(each.lists).keys() & strays}
