"""What was found at one path, and the bytes that the baseline keeps of it."""

import base64
import json
import stat
import struct
from typing import NamedTuple

from tamperline.violations.file_changes import Attributes

# Nearly every entry is a readable file without capabilities. It is a mark, its st_mode, owner and group, and SHA-256.
PLAIN_FILE = struct.Struct("<cIII32s")
PLAIN_MARK = b"f"
NOTHING = Attributes()  # as `last_read`: what is there has come since the first scan, and could never be read
_TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFSOCK: "socket",
    stat.S_IFBLK: "block_device",
    stat.S_IFCHR: "char_device",
}


class Entry(NamedTuple):
    attributes: Attributes
    content: str | None = None  # of a host key, whose digest is its fingerprint: the SHA-256 of the file
    changed_at: int | None = None  # of a file that cannot be read: its ctime, which is then the only sign of a change
    last_read: Attributes | None = None  # of what cannot be read: what it was when it last could be

    @property
    def is_folder(self) -> bool:
        return self.attributes.type == "directory"

    @property
    def expected(self) -> Attributes:
        return self.last_read if self.last_read and self.last_read != NOTHING else self.attributes


SOME_FOLDER = Entry(Attributes("directory"))


def encode(entry: Entry) -> bytes:
    return json.dumps(entry, separators=(",", ":")).encode()


def decode(record: bytes) -> Entry:
    if record[:1] == PLAIN_MARK:
        _, mode, owner, group, digest = PLAIN_FILE.unpack(record)
        return Entry(Attributes("file", mode_of(mode), str(owner), str(group), None, "", digest=digest_text(digest)))
    attributes, content, changed_at, last_read = json.loads(record)
    return Entry(Attributes(*attributes), content, changed_at, last_read and Attributes(*last_read))


def type_of(st_mode: int) -> str:
    return _TYPES.get(stat.S_IFMT(st_mode), "other")


def mode_of(st_mode: int) -> str:
    return f"{stat.S_IMODE(st_mode):04o}"


def digest_text(digest: bytes) -> str:
    return base64.b64encode(digest).decode()
