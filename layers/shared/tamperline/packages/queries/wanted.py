"""What a search of the fleet asks for: a digest, a path, or a package."""

import posixpath
import re
from typing import NamedTuple, Self
from uuid import UUID

from tamperline.errors import Refusal
from tamperline.packages.formats import files
from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import MANAGERS, Package
from tamperline.packages.hosts import tree
from tamperline.text import quoted, storable

_MERGED = re.compile(r"(?:/usr)?(/(?:s?bin|lib(?:32|64|x32|o32)?)(?:/.*)?)", re.DOTALL)


class Wanted(NamedTuple):
    digest: str | None  # in hex
    paths: tuple[str, ...]  # any of these
    package: str | None
    below: str | None

    @classmethod
    def checked(cls, digest: str | None, path: str | None, package: str | None, below: str | None) -> Self:
        """What nothing could match is refused, so that it does not pass for an all-clear."""
        if [digest, path, package].count(None) != 2:
            raise Refusal("invalid_filter", "give one of digest, path and package")
        if path and not path.startswith("/"):
            raise Refusal("invalid_filter", f"path {quoted(path)} is not a whole path, from /")
        if package and re.search(r"[^!-~]|[:=*]", package):
            raise Refusal("invalid_filter", f"package {quoted(package)} is not a name alone, such as openssl")
        if below and not package:
            raise Refusal("invalid_filter", "below goes with package")
        if below and all(_is_lower(manager, below, below) is None for manager in MANAGERS):
            raise Refusal("invalid_filter", f"below {quoted(below)} is not a version, such as 1:9.2p1-2")
        return cls(digest, _spellings(path) if path else (), package, below)

    def keys(self, domain_id: UUID) -> list[int]:
        texts = {tree.DIGEST: [self.digest], tree.PATH: self.paths, tree.PACKAGE: [self.package]}
        return [tree.key(domain_id, kind, text) for kind, each in texts.items() for text in each if text]

    def is_package(self, package: Package) -> bool:
        """A version that cannot be compared is not known to be high enough, so it counts."""
        if package.name != self.package:
            return False
        return not self.below or _is_lower(package.manager, package.version, self.below) is not False

    def files_in(self, list_: bytes) -> list[File]:
        present = (file for file in files.decode(list_) if file.type != ABSENT)
        if self.digest:
            return [file for file in present if (file.type, file.value) == ("file", self.digest)]
        return [file for file in present if storable(file.path) in self.paths]


def _spellings(path: str) -> tuple[str, ...]:
    """Where /usr is merged, /bin/sh and /usr/bin/sh are one file."""
    plain = posixpath.normpath("/" + path.lstrip("/"))
    merged = _MERGED.fullmatch(plain)
    return (merged[1], f"/usr{merged[1]}") if merged else (plain,)


def _is_lower(manager: str, version: str, than: str) -> bool | None:
    from tamperline.packages.rules import versions  # slow to load, and no other route needs it

    try:
        return versions.compare(manager, version, than) < 0
    except ValueError:
        return None
