"""What a package's scripts say about a path. They are read as words, and never run.

Plain variables and `for` loops are followed. A path that a script computes in any other way is not found.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import islice, product

from tamperline.packages.rules.paths import unmerged

_MAX_VALUES, _MAX_WORD, _MAX_WORDS = 128, 512, 200_000
_COMMENT = re.compile(r"(^|\s)#.*", re.MULTILINE)
_SEPARATOR = re.compile(r"[\n;|]|&&")
_ASSIGNMENT = re.compile(r"(?:(?:then|else|do|local|export|readonly) )*(?:(\w+)=|for (\w+) in )(.*)")
_MESSAGE = re.compile(r"(?:(?:then|else|do) )*(echo|printf) ")
_VARIABLE = re.compile(r"(\$\{\w+(?::?[-=][^{}]*)?\}|\$\w+)")
_NAME = re.compile(r"\w+")
_NO_PART_OF_A_WORD = str.maketrans({'"': None, "'": None, "(": " ", ")": " ", "`": " "})


class Scripts:
    def __init__(self, text: str) -> None:
        self.text = text

    def mention(self, text: str) -> bool:
        """Whether a command has this word. A path may be spelled with or without a merged /usr."""
        return unmerged(text) in self._commands_by_word

    def about(self, path: str, *, exactly: bool) -> set[str]:
        """The words of the commands that name the path, or, if not `exactly`, that cover it with a * or with -R."""
        path = unmerged(path)
        commands = self._commands_by_word.get(path, [])
        if not exactly:
            commands = commands + [words for pattern, words in self._patterns if fnmatchcase(path, pattern)]
        return set().union(*commands)

    @cached_property
    def _commands_by_word(self) -> dict[str, list[frozenset[str]]]:
        found = defaultdict(list)
        for words in _commands(self.text):
            for word in words:
                found[word].append(words)
        return dict(found)

    @cached_property
    def _patterns(self) -> list[tuple[str, frozenset[str]]]:
        return [
            (f"{word}/*" if "*" not in word else word, words)
            for command in ("chmod", "chown", "chgrp")
            for words in self._commands_by_word.get(command, [])
            for word in words
            if word.startswith("/") and ("*" in word or "-R" in words)
        ]


def _commands(text: str) -> Iterator[frozenset[str]]:
    plain = _COMMENT.sub("", text).replace("\\\n", " ").translate(_NO_PART_OF_A_WORD)
    lines = [" ".join(line.split()) for line in _SEPARATOR.split(plain)]
    variables = _Variables()
    for line in lines:  # a function may use what is assigned further down
        variables.assign(line)
    variables.start_over()
    for line in lines:
        if not variables.assign(line) and not _MESSAGE.match(line):
            yield frozenset(unmerged(word.replace("//", "/").rstrip("/")) for word in variables.expand(line))


class _Variables:
    """Assignments add up, as those in the branches of an `if` must, until the variable is used."""

    def __init__(self) -> None:
        self._values: dict[str, list[str]] = {"DPKG_ROOT": [""]}
        self._used: set[str] = set()
        self._words_left = _MAX_WORDS

    def assign(self, line: str) -> bool:
        if not (found := _ASSIGNMENT.fullmatch(line)):
            return False
        name, values = found[1] or found[2], self.expand(found[3])
        kept = [] if name in self._used else self._values.get(name, [])
        self._values[name] = list(dict.fromkeys(kept + values))[:_MAX_VALUES]
        self._used.discard(name)
        return True

    def start_over(self) -> None:
        self._used = set(self._values)

    def expand(self, line: str) -> list[str]:
        words: list[str] = []
        for word in line.split():
            spellings = product(*map(self._spellings, _VARIABLE.split(word[:_MAX_WORD])))
            found = ["".join(each)[:_MAX_WORD] for each in islice(spellings, min(_MAX_VALUES, self._words_left))]
            self._words_left -= len(found)
            words += found
        return words

    def _spellings(self, part: str) -> list[str]:
        if not part.startswith("$") or not (name := _NAME.search(part)):
            return [part]
        self._used.add(name[0])
        return self._values.get(name[0]) or [part]
