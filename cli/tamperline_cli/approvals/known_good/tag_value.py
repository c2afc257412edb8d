"""SPDX 2 as tag-value text."""

import re
from collections.abc import Iterator
from itertools import chain

from tamperline_cli.approvals.known_good.source import PACKAGES, Source
from tamperline_terminal.decoding import at_most

START = re.compile(r"(?:\A|[\r\n])[ \t]*+SPDXVersion:[ \t]*+SPDX-2\.")
_MAX_TAGS = 3_000_000
_SECTIONS = ("FileName", "PackageName", "SnippetSPDXID", "LicenseID")
# Free text may hold anything, so it is passed over. Matching from a line's break is far quicker than from `^`.
_TAG = re.compile(
    rf"\n[ \t]*+(?:({'|'.join(_SECTIONS)}|SPDXID|FileChecksum):(?![ \t]*+<text>)(.*)"
    r"|(\w++):[ \t]*+<text>((?s:.*?))(</text>|\Z))"
)


def read(text: str, source: Source) -> None:
    source.format = "SPDX tag-value"
    name: str | None = None
    digests: list[object] = []
    where, has_id, is_file = "", False, False
    for line, tag, value in chain(_tags(text, source), [(0, "LicenseID", "")]):
        # syft writes no FileName for a file without a name. Its checksums are not those of the file before it.
        if tag in _SECTIONS or (tag == "SPDXID" and has_id):
            if is_file:
                source.add_file(name, digests, where)
            source.skip(PACKAGES, tag == "PackageName")
            is_file = tag == "FileName"
            name, digests, where, has_id = value if is_file else None, [], f"line {line}", False
        if tag == "SPDXID":
            has_id = True
        elif tag == "FileChecksum":
            is_file = True
            algorithm, _, digest = value.partition(":")
            digests += [digest] if algorithm.strip().upper() in ("SHA256", "SHA-256") else []


def _tags(text: str, source: Source) -> Iterator[tuple[int, str, str]]:
    """Each with the number of its line."""
    text = "\n" + (text if "\n" in text else text.replace("\r", "\n"))
    line = counted_to = 0
    for count, found in enumerate(_TAG.finditer(text), 1):
        at_most(count, _MAX_TAGS, "names, ids, checksums and texts")
        line += text.count("\n", counted_to, counted_to := found.start() + 1)
        if found[5] == "":
            raise source.error("it is cut short: a <text> has no end", f"line {line}")
        yield (line, found[1], found[2].strip()) if found[1] else (line, found[3], found[4])
