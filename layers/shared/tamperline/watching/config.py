"""The TOML that says what to watch: a host's own file, or a Domain's policy."""

import os
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from tamperline.watching import line_globs, patterns
from tamperline.watching.watch import BINARY, HOOK, HOST_KEY, MOST_WORKERS, PATH, Limits, Watch, size
from tamperline.watching.watch_list import WatchList

STARTING_POINT = Path(__file__).with_name("linux-server.toml")
VIEW_OF = {"paths": PATH, "binaries": BINARY, "hooks": HOOK, "host_keys": HOST_KEY}
HOSTS = "hosts"
_KEYS = (*VIEW_OF, "exclude", "lines", *Limits._fields)
_MAX_PATTERN = 255
# The parser's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}"""

Values = Mapping[str, Any]  # a table's keys, checked


class Invalid(ValueError):
    """Its text follows the file's name."""


class Config(NamedTuple):
    common: Values
    sections: Mapping[str, Values]  # by the pattern of hosts' names

    def fitting(self, name: str) -> tuple[str, ...]:
        """A pattern may stand for the name. Those sections then fit that apply to all its hosts."""
        return tuple(each for each in self.sections if patterns.starred(_folded(each)).fullmatch(_folded(name)))

    def for_host(self, name: str) -> WatchList:
        """A section adds to each list, and raises limits. Each exclusion holds for all of a host's paths."""
        tables = [self.common, *(self.sections[each] for each in self.fitting(name))]
        exclude = tuple(sorted({glob for each in tables for glob in each.get("exclude", ())}))
        keys = {(view, path): None for each in tables for key, view in VIEW_OF.items() for path in each.get(key, ())}
        limits = {key: max(given) for key in Limits._fields if (given := [each[key] for each in tables if key in each])}
        lines = None
        if any("lines" in each for each in tables):
            further = (each["lines"] for each in tables[1:] if "lines" in each)
            lines = line_globs.extended(self.common.get("lines", [line_globs.DEFAULT]), further)
        return WatchList(tuple(Watch(*key, exclude) for key in keys), limits, lines)


@cache
def starting_text() -> str:
    return STARTING_POINT.read_text("utf-8")


@cache
def starting() -> WatchList:
    return watch_list(parsed(starting_text()), starting_text())


def parsed(text: str) -> dict[str, Any]:
    """Raises ValueError, or RecursionError if it is nested too deeply."""
    import tomllib  # most scans read none

    if re.search(_DEEP_KEY, text):
        raise RecursionError
    return tomllib.loads(text)


def watch_list(table: Mapping[str, Any], text: str, host: str | None = None) -> WatchList:
    """What the host of this name is to watch: by default, this machine."""
    return read(table, text).for_host(os.uname().nodename if host is None else host)


def read(table: Mapping[str, Any], text: str, *, may_be_empty: bool = False) -> Config:
    """`table` is `text`, parsed."""
    common = _values({key: value for key, value in table.items() if key != HOSTS}, text)
    if not may_be_empty and not any(common.get(key) for key in VIEW_OF):
        where = ", above the first section" if HOSTS in table else ""
        raise Invalid(f" names nothing to watch; give it one of {', '.join(VIEW_OF)}{where}")
    sections = table.get(HOSTS, {})
    if not isinstance(sections, dict) or not all(isinstance(each, dict) for each in sections.values()):
        raise Invalid(f'{_line_of(HOSTS, text)}: hosts must hold only sections, such as [hosts."web-*"]')
    return Config(common, {pattern: _section(pattern, each, common, text) for pattern, each in sections.items()})


def header_of(pattern: str, text: str) -> re.Match[str] | None:
    """The line that begins a section, if it is written in a usual way."""
    return re.search(rf"""(?m)^[ \t]*\[[ \t]*{HOSTS}[ \t]*\.[ \t"']*{re.escape(pattern)}["' \t]*\].*$""", text)


def _section(pattern: str, table: Mapping[str, Any], common: Values, text: str) -> Values:
    start = header.start() if (header := header_of(pattern, text)) else 0
    if not 0 < len(pattern) <= _MAX_PATTERN or set(pattern) & set("?[/") or not pattern.isprintable():
        problem = f"must be 1 to {_MAX_PATTERN} characters of a host's name, without ?, [ or /; * stands for any part"
        raise Invalid(f"{_line_of(HOSTS, text, start)}: the pattern {pattern[:60]!r} {problem}")
    if dotted := next((key for key, value in table.items() if isinstance(value, dict)), None):
        raise Invalid(f"{_line_of(HOSTS, text)}: a pattern with a dot needs quotes, as in {pattern + '.' + dotted!r}")
    values = _values(table, text, start)
    for key in Limits._fields:
        if key in values and values[key] < common.get(key, Limits._field_defaults[key] or 0):
            raise Invalid(f"{_line_of(key, text, start)}: a section can raise {key}, but not lower it")
    return values


def _values(table: Mapping[str, Any], text: str, start: int = 0) -> Values:
    values = {}
    for key, value in table.items():
        try:
            values[key] = _checked(key, value)
        except ValueError as error:
            raise Invalid(f"{_line_of(key, text, start)}: {error}") from None
    return values


def _folded(name: str) -> bytes:
    return name.casefold().encode("utf-8", "surrogatepass")


def _checked(key: str, value: Any) -> Any:
    if key not in _KEYS:
        raise ValueError(f"there is no key {key}; the keys are {', '.join(_KEYS)}")
    if key == "workers":
        if type(value) is not int or not 1 <= value <= MOST_WORKERS:
            raise ValueError(f"workers must be a number from 1 to {MOST_WORKERS}")
        return value
    if key in Limits._fields:
        try:
            return size(str(value))
        except ValueError as error:
            raise ValueError(f"{key} must be {error}") from None
    return _texts(key, value, {"exclude": _exclusion, "paths": _pattern, "lines": _line_glob}.get(key, _path))


def _texts(key: str, value: Any, checked: Callable[[str], str]) -> list[str]:
    if not isinstance(value, list):
        raise ValueError(f'{key} must be a list of strings, such as ["/etc"]')
    texts = []
    for number, item in enumerate(value, 1):
        try:
            if not isinstance(item, str):
                raise ValueError("it must be a string")
            texts.append(checked(item))
        except ValueError as error:
            raise ValueError(f"item {number} of {key}, {item!r}: {error}") from None
    return texts


def _path(text: str) -> str:
    if not text.startswith("/") or "\0" in text:
        raise ValueError("it must be a full path")
    return "/" + os.path.normpath(text).lstrip("/")


def _pattern(text: str) -> str:
    patterns.check_watched(text)
    return _path(text)


def _exclusion(text: str) -> str:
    patterns.check(text)
    return text


def _line_glob(text: str) -> str:
    if text != line_globs.DEFAULT and (not text.startswith("/") or text.endswith(("/", patterns.ITSELF))):
        raise ValueError(f'it must be "{line_globs.DEFAULT}", or match the full path of files, as /etc/nginx/** does')
    return _exclusion(text)


def _line_of(key: str, text: str, start: int = 0) -> str:
    found = re.compile(rf"""(?m)^[ \t\["']*{re.escape(key)}["' \t]*[=.\]]""").search(text, start)
    number = found and text.count("\n", 0, found.start()) + 1
    return f", line {number}" if number else ""
