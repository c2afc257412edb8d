"""Where a path leads. It is followed step by step, so that nobody's link can lead the scan into a hanging mount."""

import errno
import os
import stat
from typing import NamedTuple

from tamperline_agent.scan.mounts import Mounts

_MOST_LINKS, _MOST_STEPS = 40, 4096


class Route(NamedTuple):
    real: bytes  # without links, as far as it exists
    links: tuple[bytes, ...] = ()  # the real paths of those on the way
    stranger: int | None = None  # the owner of the first link that is neither root's nor ours
    changed_at: int = 0  # the latest ctime among the links


def follow(path: bytes, mounts: Mounts, *, strangers: bool = True, start: bytes = b"") -> Route:
    """`start` is a real folder that `path` is relative to. Without `strangers`, it ends at a stranger's link.

    Neither `..` nor a link to a full path leads out of the mounts' root.
    """
    route, ahead = Route(start), path.split(b"/")[::-1]
    for _ in range(_MOST_STEPS):
        if not ahead:
            return route
        name = ahead.pop()
        if name in (b"", b".", b".."):
            route = route._replace(real=route.real.rpartition(b"/")[0]) if name == b".." else route
            continue
        here = route.real + b"/" + name
        if here in mounts.foreign:
            raise OSError(errno.EXDEV, "it is on another user's FUSE mount")
        if route.stranger is not None and here in mounts.remote:
            raise OSError(errno.EXDEV, f"a user's link leads into a file system of type {mounts.remote[here][:64]}")
        try:
            status = os.lstat(place := mounts.root + here)
            target = os.readlink(place) if stat.S_ISLNK(status.st_mode) else None  # noqa: PTH115 - bytes
        except OSError:  # whoever opens it will find out why
            target = None
        if target is None:
            route = route._replace(real=here)
            continue
        if route.stranger is None and status.st_uid not in (0, os.geteuid()):
            route = route._replace(stranger=status.st_uid)
            if not strangers:
                return route._replace(real=here)
        if len(route.links) == _MOST_LINKS:
            break
        real = b"" if target.startswith(b"/") else route.real
        route = Route(real, (*route.links, here), route.stranger, max(route.changed_at, status.st_ctime_ns))
        ahead += target.split(b"/")[::-1]
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
