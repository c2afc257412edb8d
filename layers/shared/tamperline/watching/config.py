"""The TOML that says what to watch: a host's own file, or a Domain's policy."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tamperline.watching import patterns
from tamperline.watching.watch import BINARY, HOOK, HOST_KEY, MOST_WORKERS, PATH, Limits, Watch, size
from tamperline.watching.watch_list import WatchList

STARTING_POINT = Path(__file__).with_name("linux-server.toml")
_VIEWS = {"paths": PATH, "binaries": BINARY, "hooks": HOOK, "host_keys": HOST_KEY}
_KEYS = (*_VIEWS, "exclude", *Limits._fields)


class Invalid(ValueError):
    """Its text follows the file's name."""


def starting() -> WatchList:
    import tomllib  # most scans read none

    text = STARTING_POINT.read_text("utf-8")
    return watch_list(tomllib.loads(text), text)


def watch_list(table: Mapping[str, Any], text: str) -> WatchList:
    """`table` is `text`, parsed."""
    values = {}
    for key, value in table.items():
        try:
            values[key] = _checked(key, value)
        except ValueError as error:
            raise Invalid(f"{_line_of(key, text)}: {error}") from None
    exclude = tuple(sorted(set(values.get("exclude", ()))))
    watches = tuple(Watch(view, path, exclude) for key, view in _VIEWS.items() for path in values.get(key, ()))
    if not watches:
        raise Invalid(f" names nothing to watch; give it one of {', '.join(_VIEWS)}")
    return WatchList(watches, {key: values[key] for key in Limits._fields if key in values})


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
    return _texts(key, value, {"exclude": _exclusion, "paths": _pattern}.get(key, _path))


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


def _line_of(key: str, text: str) -> str:
    found = re.search(rf"""(?m)^[ \t\["']*{re.escape(key)}["' \t]*[=.\]]""", text)
    number = found and text.count("\n", 0, found.start()) + 1
    return f", line {number}" if number else ""
