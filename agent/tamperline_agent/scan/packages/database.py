"""What a package manager's database says."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tamperline.packages.formats import checks
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package
from tamperline_agent.scan.observe import MOST_LEVELS

INSTALLED = "installed"
UNFINISHED = "unfinished"  # its files may be there, but its scripts have yet to run
REMOVED = "removed"  # and not purged: its configuration files are left


class Record(NamedTuple):
    package: Package
    paths: Sequence[str]
    state: str = INSTALLED
    is_automatic: bool = False
    origin: Package | None = None  # of one that is unfinished: the version that it is to replace, or else itself


def record_from_json(stored: Sequence[Any]) -> Record:
    package, paths, state, is_automatic, origin = stored
    return Record(Package(*package), paths, state, is_automatic, origin and Package(*origin))


def is_listable(item: File | Package) -> bool:
    """The service would refuse a whole inventory for one path that is too long, say. No scan goes any deeper."""
    try:
        if isinstance(item, Package):
            checks.check_package(item)
            return True
        checks.check_file(item)
    except ValueError:
        return False
    return item.path.count("/") <= MOST_LEVELS + 1
