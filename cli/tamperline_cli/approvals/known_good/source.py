"""What has been read from one input, whatever its format."""

import binascii
import re
from collections import Counter
from dataclasses import dataclass, field

from tamperline.packages.formats.manifest import Manifest
from tamperline_terminal.decoding import at_most
from tamperline_terminal.errors import CommandError

MAX_DIGESTS = 100_000
TOO_MANY = f"more than {MAX_DIGESTS:,} digests, which is the most for one command; approve them in several"
MAX_ENTRIES = 1_000_000  # with those that are skipped or repeated
PACKAGES = "packages, whose digests are not those of installed files"
FINGERPRINT = re.compile(r"SHA256:[A-Za-z0-9+/]{43}")
_HEX = re.compile(r"[0-9a-fA-F]{64}")


@dataclass
class Source:
    label: str
    format: str = ""
    is_from_root: bool = False  # whether the format says that its names are relative to /
    # Where each pair of a digest and a name was found. A digest is in base64, or a fingerprint. A name may be empty.
    entries: dict[tuple[str, str], str] = field(default_factory=dict)
    configuration: set[str] = field(default_factory=set)  # the digests of the configuration files that were left out
    skipped: Counter[str] = field(default_factory=Counter)  # by what they are
    notes: list[str] = field(default_factory=list)
    manifest: Manifest | None = None  # of a package
    _count: int = 0

    def skip(self, what: str, count: int = 1) -> None:
        if count:
            self.skipped[what] += count
            self._met(count)

    def note_once(self, what: str, where: str, meaning: str) -> None:
        if not any(note.startswith(what) for note in self.notes):
            self.notes.append(f"{what}, as in {where}, {meaning}")

    def add(self, digest: str, name: str, where: str) -> None:
        self._met(1)
        self.entries.setdefault((digest, name), where)
        if len(self.entries) > MAX_DIGESTS:
            raise self.error(TOO_MANY)

    def add_hex(self, digits: str, name: str, where: str) -> None:
        if not _HEX.fullmatch(digits):
            raise self.error("the SHA-256 digest is not 64 hex digits", where)
        if digits.strip("0"):
            self.add(in_base64(bytes.fromhex(digits)), name, where)
        else:  # what tools write for a file that they have not read
            self.skip("files without a SHA-256")

    def add_file(self, name: object, digests: list[object], where: str) -> None:
        """An entry of a bill of materials. One that is of no use says nothing against the others."""
        distinct = {str(each).strip().lower() for each in digests}
        if not isinstance(name, str) or not name.strip():
            self.skip("files without a name")
        elif not distinct:
            self.skip("files without a SHA-256")
        elif len(distinct) > 1:
            self.skip("files with two different SHA-256 digests")
        elif not _HEX.fullmatch(digits := distinct.pop()):
            self.skip("files whose SHA-256 is not 64 hex digits")
        else:
            self.add_hex(digits, name, where)

    def _met(self, count: int) -> None:
        self._count += count
        at_most(self._count, MAX_ENTRIES, "entries")

    def error(self, cause: str, where: str = "") -> CommandError:
        return CommandError(f"{self.label}{where and ', '}{where}: {cause}")


def in_base64(digest: bytes) -> str:
    return binascii.b2a_base64(digest, newline=False).decode()
