"""What the job asks of a source's index, whether it is apt's or rpm's."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.reading.limits import Stream
from tamperline.packages.sources.mirror import Listed, Mirror
from tamperline.packages.sources.source import Failure
from tamperline.times import Clock

_MAX_BUILDS = 5  # of one version, in one source


@dataclass
class Search:
    builds: dict[Package, dict[str, Listed]] = field(default_factory=dict)  # by their digests
    missing: dict[str, str] = field(default_factory=dict)  # the architectures that a mirror leaves out, and its answer

    def add(self, package: Package, build: Listed) -> None:
        builds = self.builds.setdefault(package, {})
        builds.setdefault(build.digest, build)
        if len(builds) > _MAX_BUILDS:
            raise Failure(f"its index lists more than {_MAX_BUILDS} files for one version of a package")


class Index(Protocol):
    """Making one fetches and checks its top file. That, and each method, may raise Failure."""

    mirror: Mirror
    text: bytes
    date: datetime
    is_signed: bool

    def search(self, packages: Collection[Package], seconds_left: Clock) -> Search:
        """Reads at least one list of packages, even for none."""

    def read(self, package: Stream) -> Manifest:
        """Of a file that has the digest which the index names. May also raise BadPackage."""
