"""Reading a file of parameters, or sam's configuration, within the limits of the command's other files."""

import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from tamperline_terminal.decoding import (
    MAX_DEPTH,
    MIB,
    PastLimit,
    at_most,
    decode,
    read_bytes,
    undecodable,
    within_limits,
)
from tamperline_terminal.errors import CommandError

MAX_VALUES = 5_000  # names too, and an alias as all that it stands for
MAX_KEY_PARTS = 16

_LONG_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*){{{MAX_KEY_PARTS}}}""")


def read_yaml(path: Path) -> str:
    """Its text, once it is known to be safe to compose or load."""
    text = _text(path)
    with within_limits(path):
        try:
            _check_yaml(text)
        except yaml.MarkedYAMLError as error:
            if "nesting depth" in str(error.problem):  # libyaml's own limit, which it meets while it looks ahead
                raise RecursionError from None
            raise
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = _text(path)
    with within_limits(path):
        if _LONG_KEY.search(text):  # tomllib's work grows with their square
            raise PastLimit(f"has a key of more than {MAX_KEY_PARTS} parts")
        return tomllib.loads(text)


def _text(path: Path) -> str:
    try:
        return decode(read_bytes(path))
    except UnicodeDecodeError as error:
        raise CommandError(f"{path}, {undecodable(error)}") from None


def _check_yaml(text: str) -> None:
    total, anchored = Counter[str](), dict[str | None, Counter[str]]()
    within: list[tuple[str | None, Counter[str]]] = []  # each open collection's anchor, and the total before it
    for event in yaml.parse(text, yaml.CBaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            within.append((event.anchor, total.copy()))
            anchored[event.anchor] = Counter(values=MAX_VALUES)  # for an alias inside it, which never ends
            total["values"] += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = within.pop()
            anchored[anchor] = total - before
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = Counter(values=1, characters=len(event.value))
            total += anchored[event.anchor]
        elif isinstance(event, yaml.AliasEvent):
            total += anchored.get(event.anchor, Counter(values=1))
        if len(within) > MAX_DEPTH:  # libyaml composes by recursion, and would crash
            raise RecursionError
        at_most(total["values"], MAX_VALUES, "names and values with its aliases expanded")
        at_most(total["characters"], MIB, "characters with its aliases expanded")
