"""Globs, as regular expressions over a path's bytes."""

import re
from collections.abc import Iterable
from functools import lru_cache

from tamperline.watching.watch import raw

ITSELF = "/."  # ends an exclusion that is of a folder, and not of what is in it
PLAIN = "plain:"  # begins one that is only of links, and of files that are not executable or set-id
_TOKENS = re.compile(rb"(?<=/)\*\*/|\*\*+|\*|\?|\[!?+.[^]]*\]|.", re.DOTALL)
_CHARACTER = rb"(?>[\xc2-\xf4][\x80-\xbf]{1,3}|[^/])"


def check(glob: str) -> None:
    """Raises ValueError, which says what is wrong with it."""
    parts = (glob.removeprefix(PLAIN) if glob.startswith(PLAIN) else glob.removesuffix(ITSELF)).strip("/").split("/")
    if "\0" in glob or {"", ".", ".."} & set(parts):
        raise ValueError("it must be a name such as *.log or a full path, without //, /./ or ..")
    if any(len(token) > 1 and not token.isascii() for token in _TOKENS.findall(raw(glob))):
        raise ValueError("only ASCII characters can stand between [ and ]")
    try:
        any_of([raw(glob)])
    except re.error as error:
        raise ValueError(error.msg) from None


def check_watched(path: str) -> None:
    """The same for a path that is to be watched."""
    if "**" in path:
        raise ValueError("** works only in exclusions; name the folder, which is watched with all that is below it")


def escaped(path: str) -> str:
    """The glob that matches only this path."""
    return re.sub(r"[*?[]", r"[\g<0>]", path)


def any_of(globs: Iterable[bytes], *, literal_prefix: bytes = b"") -> re.Pattern[bytes] | None:
    either = b"|".join(map(_expression, globs))
    return re.compile(re.escape(literal_prefix) + b"(?:" + either + b")", re.DOTALL) if either else None


def starred(name: bytes) -> re.Pattern[bytes]:
    """In a watched path only `*` is special. It matches itself, so any name can be given as it is."""
    first, *rest = map(re.escape, re.split(rb"\*+", name))
    return re.compile(_in_turn([first, *(b".*?" + each for each in rest)], ends=True), re.DOTALL)


@lru_cache(maxsize=1024)  # most watches have the same exclusions
def _expression(glob: bytes) -> bytes:
    stretches = [[b""]]  # a stretch begins at each **, and within it a piece at each *
    for token in _TOKENS.findall(glob):
        if token.startswith(b"**"):
            stretches.append([rb"(?:.*?/)??" if token.endswith(b"/") else rb".*?"])
        elif token == b"*":
            stretches[-1].append(rb"[^/]*?")
        else:
            stretches[-1][-1] += _translated(token)
    return _in_turn([_in_turn(each, ends=each is stretches[-1]) for each in stretches], ends=True)


def _in_turn(parts: list[bytes], *, ends: bool) -> bytes:
    """The earliest place where a part fits is as good as any later one, unless it is to end the path.

    So it is never tried again, and the time of a match does not multiply with each wildcard.
    """
    first, *rest = parts
    last = rest.pop() if ends and rest else b""
    return first + b"".join(b"(?>" + each + b")" for each in rest) + last


def _translated(token: bytes) -> bytes:
    if token.startswith(b"[") and len(token) > 1:
        is_negated = token.startswith(b"[!")
        members = b"-".join(map(re.escape, token[1 + is_negated : -1].split(b"-")))
        return b"(?![" + members + b"])" + _CHARACTER if is_negated else b"(?!/)[" + members + b"]"
    return _CHARACTER if token == b"?" else re.escape(token)
