"""The TOML file that says what to watch."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from tamperline_agent.scan import patterns
from tamperline_agent.scan.names import path_of
from tamperline_agent.scan.watch import BINARY, HOOK, HOST_KEY, MOST_WORKERS, PATH, Limits, Watch, size
from tamperline_terminal.decoding import MIB, parse_toml, read_text, within_limits
from tamperline_terminal.errors import CommandError, Exit

STARTING_POINT = Path(__file__).with_name("linux-server.toml")
_VIEWS = {"paths": PATH, "binaries": BINARY, "hooks": HOOK, "host_keys": HOST_KEY}
_KEYS = (*_VIEWS, "exclude", *Limits._fields)
_MAX_BYTES = 4 * MIB


class Config(NamedTuple):
    file: str
    watches: list[Watch]
    limits: dict[str, int]
    also_exclude: tuple[str, ...] = ()  # from --exclude beside --config


def read(file: str) -> Config:
    try:
        if not path_of(file).is_file():  # every later scan reads it again, so a pipe will not do
            raise CommandError(f"{file} is missing, or is not a regular file")
        text = read_text(path_of(file), most=_MAX_BYTES)
        with within_limits(file):
            table = parse_toml(text)
    except OSError as error:
        raise CommandError(f"{file}: {error.strerror}", Exit.UNCLEAR) from None
    except ValueError as error:
        raise CommandError(f"{file} is not valid TOML: {error}", Exit.UNCLEAR) from None
    except CommandError as error:
        raise CommandError(str(error), Exit.UNCLEAR) from None

    values = {}
    for key, value in table.items():
        try:
            values[key] = _checked(key, value)
        except ValueError as error:
            raise CommandError(f"{file}{_line_of(key, text)}: {error}", Exit.UNCLEAR) from None
    exclude = tuple(sorted(set(values.get("exclude", ()))))
    watches = [Watch(view, path, exclude) for key, view in _VIEWS.items() for path in values.get(key, ())]
    if not watches:
        raise CommandError(f"{file} names nothing to watch; give it one of {', '.join(_VIEWS)}", Exit.UNCLEAR)
    return Config(file, watches, {key: values[key] for key in Limits._fields if key in values})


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
