"""The one check of the service's version. The client has no other provision for an older service."""

import re

from tamperline import VERSION
from tamperline_client.errors import ServiceTooOld

HEADER = "x-tamperline-version"


def is_recent_enough(stated: str | None) -> bool:
    """The last number of a version does not count: such a release adds nothing to the API."""
    return _major_and_minor(stated or "") >= _major_and_minor(VERSION)


def too_old(url: object, stated: str | None) -> ServiceTooOld:
    versions = f"it is {stated[:20]}" if stated else "it names no version"
    return ServiceTooOld(
        f"the service at {url} is older than this tamperline ({versions}, and this is {VERSION}); "
        "upgrade the service first"
    )


def _major_and_minor(version: str) -> tuple[int, ...]:
    found = re.match(r"([0-9]{1,9})\.([0-9]{1,9})", version)
    return tuple(map(int, found.groups())) if found else ()
