"""The order of versions, as dpkg and rpm have it."""

import re
from functools import lru_cache

from debian.debian_support import NativeVersion

from tamperline.packages.formats.inventory import DPKG, RPM

_SYNTAX = {
    DPKG: re.compile(r"(?=.{1,256}\Z)[A-Za-z0-9][A-Za-z0-9.+:~-]*"),
    RPM: re.compile(r"(?=.{1,256}\Z)([0-9]{1,9}:)?[A-Za-z0-9._+~^]+(-[A-Za-z0-9._+~^]+)?"),
}


@lru_cache(maxsize=4096)
def compare(manager: str, a: str, b: str) -> int:
    """-1 if `a` is the lower, 1 if it is the higher, and 0 if neither is. Raises ValueError for what is no version."""
    for version in (a, b):
        if manager not in _SYNTAX or not _SYNTAX[manager].fullmatch(version):
            raise ValueError(f"{version[:80]!r} is no version of {manager}")
    if manager == DPKG:
        return int(NativeVersion(a) > NativeVersion(b)) - int(NativeVersion(a) < NativeVersion(b))
    from rpm_rs import Evr  # slow to load

    return int(Evr.parse(a) > Evr.parse(b)) - int(Evr.parse(a) < Evr.parse(b))


def is_higher(manager: str, a: str, b: str) -> bool:
    """False also if the two cannot be compared."""
    try:
        return compare(manager, a, b) > 0
    except ValueError:
        return False
