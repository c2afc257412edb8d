"""The two formats of sources.list(5)."""

import re
from collections.abc import Iterator
from itertools import groupby, product
from typing import NamedTuple

from tamperline_terminal.errors import CommandError

_LINE = re.compile(r"(?P<type>deb|deb-src)(?:\s*\[(?P<options>[^\]]*)\]\s*|\s+(?!\[))(?P<words>\S.*)")
_WORD = re.compile(r'(?:"[^"]*"|\[[^\[\]]*\]|\S)+')  # a disc's name is in brackets, and has spaces
_FIELD = re.compile(r"([\w-]+)\s*:(.*)")
_YES, _NO = ("yes", "true", "with", "on", "enable", "1"), ("no", "false", "without", "off", "disable", "0")
_MAX_ENTRIES = 1000  # of one paragraph


class Entry(NamedTuple):
    """One repository of binary packages that is enabled."""

    where: str
    uri: str
    suite: str
    components: list[str]
    signed_by: str
    is_trusted: bool  # apt takes it without a signature
    architectures: list[str]


def from_lines(text: str, label: str) -> Iterator[Entry]:
    for number, whole in enumerate(text.splitlines(), 1):
        if not (line := whole.partition("#")[0].strip()):
            continue
        where, found = f"{label}, line {number}", _LINE.fullmatch(line)
        if not found or len(words := _words(found["words"])) < 2:
            raise CommandError(f"{where}: expected deb [OPTIONS] URL SUITE COMPONENT...")
        options = {name: value for name, _, value in (each.partition("=") for each in _words(found["options"] or ""))}
        if found["type"] == "deb":
            is_trusted, architectures = options.get("trusted", "").lower() in _YES, items(options.get("arch", ""))
            yield Entry(where, words[0], words[1], words[2:], options.get("signed-by", ""), is_trusted, architectures)


def from_paragraphs(text: str, label: str) -> Iterator[Entry]:
    lines = ((number, line) for number, line in enumerate(text.splitlines(), 1) if not line.startswith("#"))
    for has_text, numbered in groupby(lines, key=lambda each: bool(each[1].strip())):
        if not has_text:
            continue
        paragraph = list(numbered)
        where, fields = f"{label}, line {paragraph[0][0]}", _fields(paragraph, label)
        if fields.get("enabled", "").strip().lower() in _NO:
            continue
        types, uris, suites, components = (
            fields.get(name, "").split() for name in ("types", "uris", "suites", "components")
        )
        if not (types and uris and suites) or set(types) - {"deb", "deb-src"}:
            raise CommandError(f"{where}: expected the fields Types (deb or deb-src), URIs and Suites")
        if len(uris) * len(suites) > _MAX_ENTRIES:
            raise CommandError(f"{where}: it has more than {_MAX_ENTRIES:,} repositories, which is the limit")
        signed_by, architectures = fields.get("signed-by", "").strip(), items(fields.get("architectures", ""))
        is_trusted = fields.get("trusted", "").strip().lower() in _YES
        for uri, suite in product(uris, suites) if "deb" in types else ():
            yield Entry(where, uri, suite, components, signed_by, is_trusted, architectures)


def items(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _words(text: str) -> list[str]:
    return [each.replace('"', "") for each in _WORD.findall(text)]


def _fields(paragraph: list[tuple[int, str]], label: str) -> dict[str, str]:
    lines: dict[str, list[str]] = {}
    name = ""
    for number, line in paragraph:
        if name and line[0].isspace():
            lines[name].append(line)
        elif found := _FIELD.fullmatch(line):
            lines[name := found[1].lower()] = [found[2]]
        else:
            raise CommandError(f"{label}, line {number}: expected a field, such as Types: deb")
    return {name: "\n".join(each) for name, each in lines.items()}
