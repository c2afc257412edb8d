"""What AIDE saw of a changed path. It says so in three places, and each setting of the report leaves some out."""

import re
from typing import NamedTuple

from tamperline_agent.aide.report import Entry

# Attributes go by their names in `details`, but all checksums go by this one.
CHECKSUM = "checksum"
_CHECKSUMS = re.compile(r"(md5|sha\d|rmd|tiger|crc32|haval|whirlpool|gost|stribog|blake).*")
# The flags after the type, as aide.conf(5) has them: YlZbpugamcinH. Which others follow depends on how AIDE was built.
_FLAG_PLACES = (
    "link_name",
    "size",
    "block_count",
    "perm",
    "uid",
    "gid",
    "access_time",
    "modify_time",
    "change_time",
    "inode",
    "link_count",
    CHECKSUM,
)
_LATER_FLAGS = {"A": "acl", "X": "xattrs", "S": "selinux", "E": "e2fsattrs", "C": "capabilities"}
_RULE_NAMES = dict(zip("lsbpugamcin", _FLAG_PLACES, strict=False)) | {"ftype": "file_type", "caps": "capabilities"}
_UNCHANGED, _NOT_COMPARED = ".=", " :"


class Differences(NamedTuple):
    differing: set[str]
    equal: set[str]  # only what the report says was compared
    gained: set[str]  # AIDE compares nothing that only one side has
    lost: set[str]


def of(entry: Entry) -> Differences:
    details = entry.details
    found = Differences(
        *({_name(name) for name in names} for names in (details.differing, details.equal, details.gained, details.lost))
    )
    for sign, name in re.findall(r"([+-])(\w+)", entry.gained_and_lost):
        (found.gained if sign == "+" else found.lost).add(_name(_RULE_NAMES.get(name, name)))
    for name, flag in zip(_FLAG_PLACES, entry.flags[1:], strict=False):
        if flag not in _NOT_COMPARED:
            holder = {"+": found.gained, "-": found.lost}.get(flag, found.differing)
            (found.equal if flag in _UNCHANGED else holder).add(name)
    later = entry.flags[1 + len(_FLAG_PLACES) :]
    found.differing.update(_LATER_FLAGS.get(flag, flag) for flag in later if flag.isalpha())
    return found


def _name(attribute: str) -> str:
    if attribute == "S" or "size" in attribute:  # also the size that may only grow
        return "size"
    return CHECKSUM if _CHECKSUMS.fullmatch(attribute) else attribute
