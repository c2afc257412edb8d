"""What a report's `details` say about one path, in the words of our API."""

import base64
import re
from functools import lru_cache
from typing import Any, NamedTuple

from tamperline.packages.formats.capabilities import capabilities_text
from tamperline.violations.file_changes import Attributes
from tamperline_agent.aide.document import name_of

# By the first letter of `perm`, or of the flags.
TYPE_LETTERS = {
    "-": "file",
    "f": "file",
    "d": "directory",
    "l": "symlink",
    "p": "fifo",
    "s": "socket",
    "b": "block_device",
    "c": "char_device",
}
_TYPE_NAMES = {
    "file": "file",
    "directory": "directory",
    "link": "symlink",
    "fifo": "fifo",
    "socket": "socket",
    "block device": "block_device",
    "character device": "char_device",
}
_PERM = re.compile(r".[r-][w-][xsS-][r-][w-][xsSl-][r-][w-][xtT-]")  # `l` is setgid without the right to execute
_HEX_DIGEST, _BASE64_DIGEST = re.compile(r"[0-9a-fA-F]{64}"), re.compile(r"[A-Za-z0-9+/]{43}=")
_CAPABILITY_XATTR = re.compile(r"\[\d+\] security\.capability <=> ((?:[A-Za-z0-9+/]{4})*[A-Za-z0-9+/=]{4})")


class Details(NamedTuple):
    before: Attributes = Attributes()
    after: Attributes = Attributes()
    # AIDE's names of attributes
    differing: frozenset[str] = frozenset()
    equal: frozenset[str] = frozenset()  # shown because of report_force_attrs
    gained: frozenset[str] = frozenset()
    lost: frozenset[str] = frozenset()


class _Values(NamedTuple):
    old: Any
    new: Any


def condense(members: dict[str, Any]) -> Any:
    """For the JSON decoder: turns each path's object into `Details` at once, which takes a fraction of the memory."""
    if members and members.keys() <= {"old", "new"}:
        return _Values(members.get("old"), members.get("new"))
    # A forced attribute that neither side has is an empty object.
    shown = {name: values for name, values in members.items() if values != {}}
    if not shown or not all(type(each) is _Values for each in shown.values()):
        return members
    old = {name: values.old for name, values in shown.items() if values.old is not None}
    new = {name: values.new for name, values in shown.items() if values.new is not None}
    both = old.keys() & new.keys()
    differing = {name for name in both if old[name] != new[name]}
    names = (differing, both - differing, new.keys() - both, old.keys() - both)
    return Details(_attributes(old), _attributes(new), *(_shared(frozenset(each)) for each in names))


@lru_cache(maxsize=1024)
def _shared(names: frozenset[str]) -> frozenset[str]:
    """One object for all the paths that have the same names."""
    return names


def _attributes(values: dict[str, Any]) -> Attributes:
    """A value in a form that we do not know is left out. That it differs is still known."""
    if not values:
        return _NOTHING
    perm, file_type, target = _text(values, "perm"), _text(values, "file_type"), _text(values, "link_name")
    size = values.get("size")
    return Attributes(
        type=TYPE_LETTERS.get(perm[0], "other") if perm else file_type and _TYPE_NAMES.get(file_type.lower(), "other"),
        mode=perm and _mode(perm),
        owner=_id(values.get("uid")),
        group=_id(values.get("gid")),
        link_target=target and name_of(target),
        capabilities=_text(values, "capabilities") or _capabilities_among(values.get("xattrs")),
        size=size if type(size) is int and 0 <= size < 2**63 else None,
        digest=_digest(_text(values, "sha256") or ""),
    )


_NOTHING = Attributes()


def _text(values: dict[str, Any], name: str) -> str | None:
    value = values.get(name)
    return value if value and isinstance(value, str) else None


def _id(value: object) -> str | None:
    if type(value) is int:
        return str(value % 2**32)  # an id above 2**31 may be printed with a sign
    return value if isinstance(value, str) and value.isascii() and value.isdigit() else None


@lru_cache(maxsize=1024)
def _mode(perm: str) -> str | None:
    if not _PERM.fullmatch(perm):
        return None
    mode = sum(0o400 >> index for index, letter in enumerate(perm[1:]) if letter in "rwxst")
    mode += sum(bit for index, bit in ((3, 0o4000), (6, 0o2000), (9, 0o1000)) if perm[index] not in "x-")
    return f"{mode:04o}"


def _digest(text: str) -> str | None:
    if _HEX_DIGEST.fullmatch(text):
        return base64.b64encode(bytes.fromhex(text)).decode()
    return text if _BASE64_DIGEST.fullmatch(text) else None


def _capabilities_among(xattrs: object) -> str | None:
    """At AIDE's usual level, capabilities that a file has gained or lost are spelled out only here."""
    if xattrs is None:
        return None
    for line in xattrs if isinstance(xattrs, list) else ():
        if found := _CAPABILITY_XATTR.fullmatch(str(line)):
            return capabilities_text(base64.b64decode(found[1] + "=="))
    return ""
