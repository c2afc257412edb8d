"""What a host may say in a list or an inventory. Each check raises a ValueError that names the cause."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from tamperline.packages.formats import files
from tamperline.packages.formats.files import ABSENT, NOTE, UNREADABLE, File
from tamperline.packages.formats.inventory import MANAGERS, Change, Inventory, Layout, Package
from tamperline.text import quoted
from tamperline.violations.attributes import TYPES

MAX_PACKAGES = 10_000
MAX_CHANGES = 2 * MAX_PACKAGES
MAX_LISTS = 40_000  # that one inventory names, counting repeats
MAX_LAYOUT = 5000  # of each kind of entry
MAX_TEXT = 4096

# A byte that is not UTF-8 stands as one of U+DC80 to U+DCFF. No name has any other surrogate.
_NOT_IN_A_NAME = r"\x00\ud800-\udc7f\udd00-\udfff"
_PATH = re.compile(rf"/|(/(?!\.\.?(/|\Z))[^/{_NOT_IN_A_NAME}]+)+")
_TEXT = re.compile(rf"[^{_NOT_IN_A_NAME}]{{0,{MAX_TEXT}}}")
_NAME = re.compile(r"[!-9;<>-~]{1,255}")  # without : and =, which separate the parts of an artifact
_VERSION = re.compile(r"[!-<>-~]{1,255}")
_DIGEST = re.compile(r"[0-9a-f]{64}")
_MODE = re.compile(r"([0-7]{4})?")
_NUMBER = re.compile(r"[0-9]{1,10}")
_TYPES = frozenset((*TYPES, ABSENT, UNREADABLE, NOTE))


def check_package(package: Package) -> None:
    if package.manager not in MANAGERS:
        raise ValueError(f"the manager {quoted(package.manager)} is not one of {', '.join(MANAGERS)}")
    _require(_NAME, package.name, "package's name")
    _require(_NAME, package.architecture, "architecture")
    _require(_VERSION, package.version, "version")


def check_file(file: File) -> None:
    _check_path(file.path)
    if file.type not in _TYPES:
        raise ValueError(f"{quoted(file.type)} is no type of file")
    _require(_MODE, file.mode, "mode of four octal digits")
    _require(_NUMBER, file.owner or "0", "owner's number")
    _require(_NUMBER, file.group or "0", "group's number")
    if file.type == "file" and file.value:
        _require(_DIGEST, file.value, "SHA-256 in lower-case hex")
    else:
        _require(_TEXT, file.value, "link's target")
    _require(_TEXT, file.capabilities, "text of capabilities")


def check_list(list_: Sequence[File]) -> None:
    if not 0 < len(list_) <= files.MAX_FILES:
        raise ValueError(f"it has {len(list_)} files; a list has 1 to {files.MAX_FILES}")
    for file in list_:
        check_file(file)
    _check_once((file.path for file in list_), "path")


def check_inventory(inventory: Inventory) -> None:
    lists = [*inventory.state_lists(), *inventory.change_lists()]
    _check_count(inventory.installed, MAX_PACKAGES, "packages")
    _check_count(inventory.changes, MAX_CHANGES, "changes")
    _check_count(lists, MAX_LISTS, "lists")
    for digest in lists:
        _require(_DIGEST, digest, "list's SHA-256 in lower-case hex")
    _check_once((*inventory.others, *inventory.notes), "list")
    if inventory.newly_watched and not inventory.is_first:
        raise ValueError("it has newly_watched without is_first")
    for each in inventory.installed:
        check_package(each.package)
    _check_once((each.package for each in inventory.installed), "package")
    _check_changes(inventory.changes, {each.package for each in inventory.installed})
    _check_layout(inventory.layout)


def _check_changes(changes: Sequence[Change], installed: set[Package]) -> None:
    for before, after, *_ in changes:
        if after and after not in installed:
            raise ValueError(f"a change leads to {_shown(after)}, which is not installed")
        if before and before != after:
            check_package(before)
            if before in installed:
                raise ValueError(f"a change leaves {_shown(before)}, which is still installed")
        if before and after and before[:2] != after[:2]:
            raise ValueError(f"a change leads from {_shown(before)} to another package, {_shown(after)}")
    _check_once((each.before for each in changes if each.before), "change from")
    _check_once((each.after for each in changes if each.after), "change to")


def _check_layout(layout: Layout) -> None:
    for name, entries in layout._asdict().items():
        _check_count(entries, MAX_LAYOUT, name)
        _check_once((entry[0] for entry in entries), f"entry of {name}")
    for path, to, *_ in (*layout.links, *layout.diversions):
        _check_path(path)
        _check_path(to)
    for diversion in layout.diversions:
        if diversion.by:
            _require(_NAME, diversion.by, "package's name")
    for name, number in (*layout.users, *layout.groups):
        _require(_TEXT, name, "account's name")
        _require(_NUMBER, number, "account's number")


def _check_path(path: str) -> None:
    if len(path) > MAX_TEXT:
        raise ValueError(f"the path {quoted(path)} has {len(path)} characters; the most is {MAX_TEXT}")
    _require(_PATH, path, "full path without NUL, empty names, . or ..")


def _require(pattern: re.Pattern[str], text: str, what: str) -> None:
    if not pattern.fullmatch(text):
        raise ValueError(f"{quoted(text)} is no {what}")


def _check_count(items: Sequence[object], most: int, what: str) -> None:
    if len(items) > most:
        raise ValueError(f"it has {len(items)} {what}; the most is {most}")


def _check_once(items: Iterable[Hashable], what: str) -> None:
    for item, times in Counter(items).most_common(1):
        if times > 1:
            raise ValueError(f"it has the {what} {_shown(item)} twice")


def _shown(item: Hashable) -> str:
    return quoted(f"{item.name} {item.version}" if isinstance(item, Package) else str(item))
