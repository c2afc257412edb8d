"""A text's lines as they may be shown: without secrets, and with nothing in them that cannot be seen."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate

from tamperline.violations.details import MAX_LINE
from tamperline_agent.scan.lines import secret_places
from tamperline_agent.scan.lines.secret_words import is_random
from tamperline_agent.scan.ssh_keys import fingerprint

# Only we write between these two. In a file's own text they are spelled out, so that nobody can forge a remark.
_OPEN, _CLOSE = "\u2039", "\u203a"
HIDDEN, HIDDEN_COMMAND, CUT = (f"{_OPEN}{each}{_CLOSE}" for each in ("hidden", "hidden, may run a command", "cut"))
_PUBLIC_KEY = re.compile(
    r"(?<![\w@.-])(?:ssh|ecdsa|sk)-[\w@.-]++[ \t]++(AAAA[A-Za-z0-9+/]++=*+)( [\w.-]++@[\w.-]++(?!\S))?"
)
_RUNS = re.compile(r"\$\(|`|[;|&<>].|\s/")
_UNUSUAL = re.compile(r"[ \t]{41,}+|[^\t -~]")


def split(content: bytes) -> list[str]:
    """With their ends. As for cron and sshd, only a line feed ends a line."""
    return re.findall(r"[^\n]*+\n|[^\n]++", content.decode("utf-8", "surrogateescape"))


class MaskedText:
    def __init__(self, lines: list[str], own_names: Iterable[str] = ()) -> None:
        self._text, self._starts = "".join(lines), [0, *accumulate(map(len, lines))]
        plain = self._text
        for name in filter(is_random, own_names):  # as a cloud gives them
            plain = plain.replace(name, "a" * len(name))
        keys, searched = {}, list(plain)
        for key in _PUBLIC_KEY.finditer(self._text):
            with suppress(ValueError):
                keys[key.span(1)] = _remark(fingerprint(key[0].encode()))
                searched[key.start(1) : key.end()] = "." * (key.end() - key.start(1))  # and user@host is no password
        self._spans: list[tuple[int, int]] = []
        for start, end in sorted([*keys, *secret_places.spans("".join(searched))]):
            if self._spans and start <= self._spans[-1][1]:
                self._spans[-1] = self._spans[-1][0], max(end, self._spans[-1][1])
            elif start < end:
                self._spans.append((start, end))
        self._keys = keys

    def line(self, index: int) -> tuple[str, bool]:
        """Its text, and whether part of that is hidden or cut off."""
        at, end = self._starts[index : index + 2]
        has_end = self._text[end - 1] == "\n"
        end -= has_end
        shown, is_masked = "", False
        for number in range(bisect_right(self._spans, at, key=lambda span: span[1]), len(self._spans)):
            start, stop = span = self._spans[number]
            if start >= end or len(shown) > MAX_LINE:
                break
            hidden = HIDDEN_COMMAND if _RUNS.search(self._text, max(at, start), min(end, stop)) else HIDDEN
            shown += _visible(self._text[at:start]) + self._keys.get(span, hidden)
            at, is_masked = stop, is_masked or span not in self._keys
        shown += _visible(self._text[at:end])
        shown = shown[:-1] + _spelled(shown[-1]) if shown.endswith((" ", "\t")) else shown
        shown += "" if has_end else _remark("no newline")
        return (shown[: MAX_LINE - len(CUT)] + CUT, True) if len(shown) > MAX_LINE else (shown, is_masked)


def _visible(text: str) -> str:
    return _UNUSUAL.sub(lambda found: _spelled(found[0]), text, count=MAX_LINE)  # the rest is cut off


def _spelled(text: str) -> str:
    if len(text) > 1:  # or else it could push the rest of the line out of sight
        return _remark(f"{len(text)} blanks")
    if "\udc80" <= text <= "\udcff":
        return _remark(f"byte {ord(text) & 0xFF:02X}")
    return text if text.isprintable() and text not in f" {_OPEN}{_CLOSE}" else _remark(f"U+{ord(text):04X}")


def _remark(words: str) -> str:
    return f"{_OPEN}{words}{_CLOSE}"
