"""Finding AIDE's JSON among other text, and reading it although it is not quite JSON.

AIDE writes a name's bytes as they are, UTF-8 or not. So the document is read as Latin-1, a character for each byte, and
`name_of` decodes the names. That also keeps a large report at one byte of memory for each character.
"""

import codecs
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from tamperline_terminal import decoding
from tamperline_terminal.decoding import MIB, PastLimit, at_most, label_of
from tamperline_terminal.errors import CommandError

_MAX_BYTES = 384 * MIB
_MAX_OTHER_TEXT = 32 * MIB  # before the report, and after it
_MAX_ESCAPES = 10_000_000
_MAX_MAIL_LINES, _MAX_MAIL_PARTS = 2_000_000, 1000
_MEMBERS = (
    "different_attributes|start_time|aide_version|outline|new_database|number_of_entries|report_level"
    "|added|removed|changed|entries|details|databases|end_time|run_time_seconds"
)
_START = re.compile(rf'^[ \t]*(\{{)\s*"(?:{_MEMBERS})"\s*:', re.M)
_PLAIN = re.compile(r"^(?:Start timestamp: |AIDE (?:found|successfully) )", re.M)
_WARNING = re.compile(r"^[ \t]*((?:WARNING|ERROR): .*?)\r?$", re.M)
_MAIL = re.compile(rb"From |[\w-]+: ")
_ENCODED_PART = re.compile(rb"^Content-Transfer-Encoding:\s*(?:quoted-printable|base64)", re.M | re.I)
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh", b"PK\x03\x04")

# An escaped backslash is matched too, so that a `u` after it is not taken for an escape.
_ESCAPES = re.compile(r"\\\\|((?:\\u[0-9a-fA-F]{4})+)")
# AIDE 0.18.3 puts a control character's number after `\u` in decimal: `\u0027` is ESC, and not an apostrophe.
_DECIMAL = {f"{code:04d}": f"\\u{code:04x}" for code in (*range(1, 8), 11, *range(14, 31), 127)}


class Document(NamedTuple):
    members: dict[str, Any]
    warnings: list[str]  # AIDE's own, from the text around it


def read(path: Path, object_hook: Callable[[dict[str, Any]], Any]) -> Document:
    """`-` is standard input. `object_hook` is as in `json`. For use `within_limits`."""
    source = label_of(path)
    text = _with_plain_escapes(_text(path))
    start = _START.search(text, 0, _MAX_OTHER_TEXT)
    if not start:
        if len(text) > _MAX_OTHER_TEXT and not _PLAIN.search(text, 0, _MAX_OTHER_TEXT):
            raise PastLimit(f"has no report in its first {_MAX_OTHER_TEXT // MIB} MiB")
        raise CommandError(f"{source} {_why_not_a_report(text)}")
    decoding.checked_json(text)
    try:
        members, end = json.JSONDecoder(object_hook=object_hook, strict=False).raw_decode(text, start.start(1))
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}: the report is cut off or damaged"
        raise CommandError(f"{source}, {where}, so nothing was sent; run AIDE again") from None
    except ValueError:
        raise decoding.too_long_a_number() from None
    if _START.search(text, end, end + _MAX_OTHER_TEXT):
        raise CommandError(f"{source} holds more than one report; give each a file of its own (report_append=no)")
    if len(text) - end > _MAX_OTHER_TEXT:
        raise PastLimit(f"has more than {_MAX_OTHER_TEXT // MIB} MiB of text after the report")
    warnings = _WARNING.findall(text, 0, start.start()) + _WARNING.findall(text, end)
    return Document(members, [name_of(each) for each in warnings])


def name_of(text: str) -> str:
    """A text of the document as `scan` would name it: its bytes read as UTF-8, with those that are not kept apart."""
    return text if text.isascii() else text.encode("latin-1").decode("utf-8", "surrogateescape")


def _text(path: Path) -> str:
    with decoding.open_input(path) as file:
        raw: bytes | bytearray = decoding.read_rest(file, _MAX_BYTES)
    if raw.startswith(_COMPRESSED):
        raise CommandError(f"{label_of(path)} is compressed; unpack it first, as in `zcat FILE | tamperline ... -`")
    if not json.detect_encoding(raw).startswith("utf-8"):
        try:
            raw = decoding.decode(raw).encode()
        except UnicodeError:
            raise CommandError(f"{label_of(path)} is cut off, or is not text") from None
    if _MAIL.match(raw, 0, MIB) and _ENCODED_PART.search(raw, 0, _MAX_OTHER_TEXT):
        raw = _mail_parts(raw)
    return str(memoryview(raw)[len(codecs.BOM_UTF8) * raw.startswith(codecs.BOM_UTF8) :], "latin-1")


def _mail_parts(raw: bytes | bytearray) -> bytes:
    import email

    at_most(raw.count(b"\n") + raw.count(b"\r") - raw.count(b"\r\n"), _MAX_MAIL_LINES, "lines of encoded mail")
    at_most(raw.count(b"\n--"), _MAX_MAIL_PARTS, "parts of a mail")
    parts = (part.get_payload(decode=True) for part in email.message_from_bytes(raw).walk())
    return b"\n".join(part for part in parts if isinstance(part, bytes))


def _with_plain_escapes(text: str) -> str:
    """Afterwards each `\\u` is JSON's own, and stands for one byte.

    A single escape that AIDE's decimal ones cannot explain shows that another program has written the JSON.
    """
    if "\\u" not in text:
        return text
    at_most(text.count("\\"), _MAX_ESCAPES, "escapes")
    numbers = {number for run in set(_ESCAPES.findall(text)) for number in run.split("\\u")[1:]}
    rewrite = _from_decimal if numbers <= _DECIMAL.keys() else _as_bytes
    return _ESCAPES.sub(lambda found: rewrite(found[1]) if found[1] else found[0], text)


def _from_decimal(escapes: str) -> str:
    return "".join(_DECIMAL[number] for number in escapes.split("\\u")[1:])


def _as_bytes(escapes: str) -> str:
    characters: str = json.loads(f'"{escapes}"')
    try:
        raw = characters.encode("utf-8", "surrogateescape")
    except UnicodeError:
        raw = characters.encode("utf-8", "surrogatepass")
    return "".join(f"\\u{byte:04x}" for byte in raw)


def _why_not_a_report(text: str) -> str:
    if not text or text.isspace():
        return "is empty: AIDE failed, wrote to another report_url, or found nothing and has report_quiet=yes"
    if _PLAIN.search(text):
        return "is AIDE's plain report, which is ambiguous; set report_format=json (AIDE 0.18 or later)"
    if re.search(r'(?m)^[ \t]*\{\s*(?:"\w*"?\s*)?\Z', text):
        return "is cut off, so nothing was sent; run AIDE again"
    said = next((f"; AIDE said: {name_of(line)}" for line in _WARNING.findall(text) if line.startswith("ERROR")), "")
    return f"holds no report that AIDE wrote with report_format=json{said}"
