"""A policy's text: reading it within bounds, and adding an exclusion to it."""

import json
import re
import tomllib
from collections.abc import Iterator
from functools import lru_cache
from typing import NoReturn

from tamperline.errors import Refusal
from tamperline.watching import config, patterns, scope
from tamperline.watching.config import HOSTS, VIEW_OF, Config
from tamperline.watching.watch import Watch, raw

MAX_BYTES = 64 << 10
MAX_SECTIONS = 100
MAX_WATCHES = 500
MAX_EXCLUSIONS = 1000
MAX_LINE_GLOBS = 200

_NOT_TEXT = re.compile(r"[\0\ud800-\udfff]|\\udc[89a-f][0-9a-f]")  # a finding spells a stray byte in that last way
_FORMS = {None: "{}", "plain": patterns.PLAIN + "{}", "folder": "{}" + patterns.ITSELF}
_EXCLUDE = re.compile(r"""(?m)^[ \t]*["']?exclude["']?[ \t]*=[ \t]*\[(?:[ \t]*#.*)?""")


def normal(text: str) -> str:
    """The same whichever editor has saved it."""
    return text.removeprefix("\ufeff").replace("\r\n", "\n")


@lru_cache(maxsize=64)
def parse(text: str) -> Config:
    try:
        if (size := len(text.encode())) > MAX_BYTES:
            _refuse(f" has {size} bytes; the most is {MAX_BYTES}")
        found = config.read(config.parsed(text), text)
    except RecursionError:
        _refuse(" is nested too deeply")
    except config.Invalid as error:
        _refuse(str(error))
    except UnicodeError:
        _refuse(" holds half a surrogate pair, which is no text")
    except ValueError as error:
        _refuse(f" is not valid TOML: {error}")
    _check_bounds(found)
    return found


def _all_watches(found: Config) -> list[Watch]:
    """Of any host, and without exclusions."""
    tables = (found.common, *found.sections.values())
    return [Watch(view, path) for each in tables for key, view in VIEW_OF.items() for path in each.get(key, ())]


def _check_bounds(found: Config) -> None:
    tables = (found.common, *found.sections.values())
    globs = [glob for each in tables for glob in each.get("exclude", ())]
    for what, count, most in (
        ("sections", len(found.sections), MAX_SECTIONS),
        ("paths to watch", len(_all_watches(found)), MAX_WATCHES),
        ("exclusions", len(globs), MAX_EXCLUSIONS),
        ("patterns in lines", sum(len(each.get("lines", ())) for each in tables), MAX_LINE_GLOBS),
    ):
        if count > most:
            _refuse(f" has {count} {what}; the most is {most}")
    for glob in globs:
        if not glob.removeprefix(patterns.PLAIN).strip("*/"):
            _refuse(f" excludes {glob!r}, which leaves out everything")


def excluding(text: str, path: str, hosts: str | None, *, only: str | None) -> str:
    """The text with one more line, or as it is if it has that exclusion."""
    glob = _FORMS[only].format(_glob_of(path))
    found = parse(text)
    watches = found.for_host(hosts or "").watches
    if not scope.is_watched(scope.Scope(map(scope.area_of, _all_watches(found))).at(raw(path)), raw(path)):
        _refuse(f" does not watch {path!r}; if a host's own configuration does, exclude it there")
    if any(each.path == path for each in watches):
        _refuse(f" names {path!r} itself as a path to watch, so no exclusion applies to it; take it out of that list")
    if glob in watches[0].exclude:
        return text
    wanted = tomllib.loads(text)
    table = wanted if hosts is None else wanted.setdefault(HOSTS, {}).setdefault(hosts, {})
    table["exclude"] = [glob, *table.get("exclude", ())]
    for edited in _edits(text, _string(glob), hosts):
        try:
            if tomllib.loads(edited) == wanted:  # so a comment or a string that looks like the list cannot mislead
                return edited
        except tomllib.TOMLDecodeError:
            continue
    return _refuse(" is written so that no line can be added to that list; edit it, and set it as a whole")


def _glob_of(path: str) -> str:
    if not path.startswith("/") or {"", ".", ".."} & set(path.split("/")[1:]) or _NOT_TEXT.search(path):
        raise Refusal("invalid_body", "path must be a full path in UTF-8, without //, /./, .. or a slash at its end")
    return patterns.escaped(path)


def _edits(text: str, item: str, hosts: str | None) -> Iterator[str]:
    header = None if hosts is None else config.header_of(hosts, text)
    start, whole_list = header.end() if header else 0, f"exclude = [\n    {item},\n]\n"
    if found := _EXCLUDE.search(text, start):
        rest = text[found.end() :]
        yield text[: found.end()] + (f"\n    {item}," if rest.startswith("\n") else f"{item}, ") + rest
    if hosts is None:
        yield f"{text.rstrip()}\n\n{whole_list}"
        yield f"{whole_list}\n{text}"  # the end belongs to a section
    elif header:
        yield f"{text[:start]}\n{whole_list}{text[start + 1 :]}"
    else:
        yield f"{text.rstrip()}\n\n[{HOSTS}.{_string(hosts)}]\n{whole_list}"


def _string(text: str) -> str:
    """In TOML. What a terminal or an editor would not show is spelled out."""
    spelled = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in spelled)


def _refuse(cause: str) -> NoReturn:
    raise Refusal("invalid_policy", f"the policy{cause[:1000]}")
