"""Lists with one digest a line: of sha256sum, OpenSSL, `rpm -q --dump` and `ssh-keygen -l`."""

import re
import stat
from collections.abc import Iterator

from tamperline_cli.approvals.known_good.source import FINGERPRINT, MAX_ENTRIES, Source
from tamperline_terminal.decoding import at_most

_HEX = "(?P<hex>[0-9a-fA-F]+)"
_PLAIN = re.compile(rf"(?:(?i:sha256):)?{_HEX}(?:(?: [ *]?|\t\*?)(?P<name>.*))?", re.S)
# The name is greedy, because it may hold `) = `.
_TAGGED = re.compile(rf"(?P<tag>[A-Za-z][\w/-]{{1,20}}) ?\((?P<name>.*)\) ?= ?{_HEX}\s*", re.S)
_RPM = re.compile(rf"(?P<name>/.*?) \d+ \d+ {_HEX} (?P<mode>0[0-7]{{5,6}}) \S+ \S+ [01] [01] \S+ .+")
_HOST_KEY = re.compile(rf"\d+ (?P<fingerprint>{FINGERPRINT.pattern})=?(?: .*)?")
_COMPLAINT = re.compile(r"(?:\S*/)?(?:g?sha256sum|shasum|find|xargs): ")  # from standard error, as with 2>&1
_SHA256_TAGS = ("SHA256", "SHA-256", "SHA2-256", "RSA-SHA256")
_BY_LENGTH = {32: "MD5", 40: "SHA-1", 56: "SHA-224", 96: "SHA-384", 128: "SHA-512"}
_ESCAPES = {"\\\\": "\\", "\\n": "\n", "\\r": "\r"}
_STANDARD_INPUT = ("-", "stdin")
_LONGEST_LINE = 32_768
_SIGNED, _SIGNATURE, _END = (
    f"-----{each}-----" for each in ("BEGIN PGP SIGNED MESSAGE", "BEGIN PGP SIGNATURE", "END PGP SIGNATURE")
)

Lines = Iterator[tuple[int, str]]


def read(text: str, source: Source) -> None:
    source.format = "manifest"
    lines = _lines(text)
    if text.lstrip().startswith(_SIGNED):
        source.notes.append("its PGP signature was not checked; `gpg --verify` does that")
        lines = _signed_part(lines, source)
    for number, line in lines:
        if line.strip() and not line.startswith("#"):
            _read_line(line, source, f"line {number}")


def _lines(text: str) -> Lines:
    """Not `splitlines`, which also breaks at characters that a name may hold. `sha256sum -z` ends lines with NUL."""
    # A file that a crash has filled up with NUL must not pass for one line with a long name.
    is_zero_ended = text.endswith("\0") and not re.search(r"[\0\n]\0|\n[0-9a-fA-F]{64}", text)
    end = "\0" if is_zero_ended else "\n" if "\n" in text else "\r"
    at_most(text.count(end), MAX_ENTRIES, "lines")
    for number, line in enumerate(text.split(end), 1):
        yield number, (line.rstrip("\r") if end == "\n" else line).lstrip("\ufeff \t")


def _signed_part(lines: Lines, source: Source) -> Lines:
    """Whoever has checked the signature must not be made to approve lines that it does not cover."""
    part = "before"
    for number, line in lines:
        match part, line.rstrip():
            case "before", marker if marker == _SIGNED:
                part = "headers"
            case "headers", "":
                part = "text"
            case "headers", header if not header.startswith("Hash: "):
                raise source.error("a blank line must come before the signed text", f"line {number}")
            case "text", marker if marker == _SIGNATURE:
                part = "signature"
            case "text", _:
                yield number, line.removeprefix("- ")
            case "signature", marker if marker == _END:
                part = "after"
            case "after", rest if rest:
                raise source.error("there is text after the PGP signature", f"line {number}")
    if part != "after":
        raise source.error("it is cut short: the end of its PGP signature is missing")


def _read_line(line: str, source: Source, where: str) -> None:
    is_escaped, line = line.startswith("\\"), line.removeprefix("\\")
    if "\0" in line:
        raise source.error("this is not a line of text with a digest", where)
    if len(line) > _LONGEST_LINE:
        raise source.error(f"it has more than {_LONGEST_LINE:,} characters, which is the limit", where)
    if _COMPLAINT.match(line) or line.rstrip() == "(contains no files)":  # the last is rpm's
        source.skip("messages of the tool that made the list")
        return
    if key := _HOST_KEY.fullmatch(line):
        source.add(key["fingerprint"], "", where)
        return
    found = _TAGGED.fullmatch(line) or _PLAIN.fullmatch(line) or _RPM.fullmatch(line)
    if not found or len(found["hex"]) < 16:
        raise source.error("expected a SHA-256 digest and a name, as sha256sum prints them", where)
    if found.re is _RPM and not stat.S_ISREG(int(found["mode"], 8)):
        source.skip("folders, links and devices")
        return
    tag = found["tag"] if found.re is _TAGGED else None
    if other := (tag.upper() not in _SHA256_TAGS and tag) if tag else _BY_LENGTH.get(len(found["hex"])):
        source.skip("digests of another algorithm")
        source.note_once("a digest that is no SHA-256", where, f"looks like {other}; make the list with sha256sum")
        return
    name = _unescaped(found["name"] or "", source, where) if is_escaped else found["name"] or ""
    # To sha256sum these are part of the name, but far more often a line was typed or aligned by hand.
    if found.re is _PLAIN and (bare := name.lstrip(" \t").removeprefix("*")) and bare != name:
        name = bare
        source.note_once(
            "a name that begins with a space or a *", where, "is read without it; to keep it, put ./ first"
        )
    # An editor or a terminal adds spaces far more often than a name ends in one, but the line does not tell which.
    trimmed = name.rstrip(" \t")
    if trimmed and trimmed != name:
        source.add_hex(found["hex"], name, where)
        source.note_once("a name that ends in a space", where, "counts with and without it")
    source.add_hex(found["hex"], "" if trimmed in _STANDARD_INPUT else trimmed, where)


def _unescaped(name: str, source: Source, where: str) -> str:
    try:
        return re.sub(r"\\.?", lambda found: _ESCAPES[found[0]], name)
    except KeyError:
        raise source.error(r"the name has an escape other than \\, \n and \r", where) from None
