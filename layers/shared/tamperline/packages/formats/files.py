"""A file list: what a host has at some paths. Hosts from one image have the same lists."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tamperline.packages.formats import document

FORMAT = "tamperline.files.v1"
ABSENT, UNREADABLE = "absent", "unreadable"  # types, beside those of a report's attributes
NOTE = "note"  # the type of a piece of an inventory's notes, which is no file
MAX_FILES = 5000
MAX_BYTES = 1 << 20
MAX_PER_REQUEST, MAX_REQUEST_BYTES = 1000, 2 << 20  # lists, and the body that has them

Lists = tuple[str, ...]  # the digests of the lists that together hold some files


class File(NamedTuple):
    """What is not known, or does not apply, is empty."""

    path: str
    type: str
    mode: str = ""  # four octal digits
    owner: str = ""  # a number in a host's list, and a name in a manifest
    group: str = ""
    value: str = ""  # a file's SHA-256 in hex, or a link's target
    capabilities: str = ""  # as getcap prints them


def encode(files: Iterable[File]) -> bytes:
    return document.encode(FORMAT, files=sorted(files))


def decode(list_: bytes) -> list[File]:
    return [File(*each) for each in document.decode(FORMAT, list_)["files"]]


def encode_in_pieces(files: Iterable[File]) -> Iterator[bytes]:
    """As many lists as the limits require, and none for no files."""
    if ordered := sorted(files):
        if len(ordered) <= MAX_FILES and (len(whole := encode(ordered)) <= MAX_BYTES or len(ordered) == 1):
            yield whole
        else:
            yield from encode_in_pieces(ordered[: len(ordered) // 2])
            yield from encode_in_pieces(ordered[len(ordered) // 2 :])
