"""A list of nodes, as a spreadsheet saves it."""

import base64
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path

from tamperline.fleet.keys import SECRET_BYTES
from tamperline.ids import parse_uuid
from tamperline.text import quoted
from tamperline_cli.nodes.importing import csv_columns
from tamperline_client import TamperlineError
from tamperline_terminal.decoding import decode, label_of, read_bytes, undecodable
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import counted, some, warn

_MAX_BYTES = 64 << 20
_WORKBOOK_OR_ARCHIVE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_MAX_LINES = 1 << 20  # as many as a worksheet
_MAX_LINE = 65536
_MAX_COLUMNS = 1000
_MAX_NAME = 255
_MAX_TITLE_LINES = 30
_MAX_ERRORS = 10_000
# Where a name alone makes a node, a comment, a ruler or a pasted colour code must not.
_NO_NODE = re.compile(r"#|[\W_]+$")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


@dataclass(frozen=True)
class Row:
    """It has an id or a name."""

    line: int
    id: str | None
    project_id: str | None
    resource_id: str | None
    domain: str
    name: str | None
    secret: bytes | None = field(repr=False)


class BadLine(CommandError):
    def __init__(self, line: int, cause: str, details: Sequence[str] = ()) -> None:
        super().__init__(f"line {line}: {cause}; nothing was imported", details=details)
        self.line, self.cause = line, cause


@contextmanager
def bad_lines() -> Iterator[list[BadLine]]:
    """Yields a list to note them in, and raises them together at the end."""
    bad: list[BadLine] = []
    try:
        yield bad
    except BadLine as last:
        bad.append(last)
    except (CommandError, TamperlineError):
        if not bad:  # else what is wrong with the file is still worth knowing
            raise
    if len(bad) == 1:
        raise bad[0]
    if bad:
        causes = [f"line {each.line}: {each.cause}" for each in sorted(bad, key=lambda each: each.line)]
        count = f"at least {_MAX_ERRORS:,}" if len(bad) >= _MAX_ERRORS else len(bad)
        raise CommandError(f"the file has {count} errors; nothing was imported:", details=some(causes))


def read_text(path: Path, encoding: str | None = None) -> str:
    raw = read_bytes(path, _MAX_BYTES)
    if raw.startswith(_WORKBOOK_OR_ARCHIVE):
        raise CommandError(f"{label_of(path)} is a workbook or an archive; save it as plain text, such as CSV")
    try:
        return decode(raw, encoding=encoding)
    except LookupError:
        raise CommandError(f"there is no encoding {encoding}") from None
    except UnicodeDecodeError as error:
        raise CommandError(f"{label_of(path)}, {undecodable(error)}, or name its --encoding") from None


def parse(
    text: str, default_domain: str | None, chosen: csv_columns.NamedHeadings, bad: list[BadLine]
) -> tuple[list[Row], list[str]]:
    """The good rows, and the headings of the columns that are not used. The other rows are noted in `bad`."""
    lines = _lines(text)
    top = list(islice(lines, _MAX_TITLE_LINES))
    start, delimiter, headings = _find_header(top, chosen)
    if len(headings) > _MAX_COLUMNS:
        raise BadLine(start + 1, f"there are more than {_MAX_COLUMNS} columns")

    numbers: list[int] = []
    table: dict[int, list[str]] = {
        place: [] for place, heading in enumerate(headings) if csv_columns.meaning(heading, chosen)
    }
    for line, cells in _records(chain(top[start + 1 :], lines), start + 1, delimiter):
        if not any(cells) or cells == headings:
            continue
        if any(cell and not heading for cell, heading in zip(cells, chain(headings, repeat("")), strict=False)):
            _note(bad, BadLine(line, f"there is a cell under no heading; quote any that holds {quoted(delimiter)}"))
            continue
        numbers.append(line)
        for place, column in table.items():
            column.append(cells[place] if place < len(cells) else "")
    if not numbers and not bad:
        raise BadLine(start + 1, "no node follows the header")

    columns = [csv_columns.Column(place, headings[place], cells) for place, cells in table.items()]
    try:
        used = csv_columns.choose(columns, chosen, has_default_domain=bool(default_domain))
    except csv_columns.UnclearHeader as unclear:
        raise BadLine(start + 1, str(unclear)) from None
    rows, skipped = [], []
    for index, line in enumerate(numbers):
        row = {name: column.cells[index] for name, column in used.items()}
        if not row.get("id") and _NO_NODE.match(row.get("name", "")):
            skipped.append(f"line {line}: {quoted(row['name'])}")
            continue
        try:
            rows.append(_row(line, row, default_domain))
        except BadLine as error:
            _note(bad, error)
    if not rows and not bad:
        raise BadLine(start + 1, "no node follows the header")
    if skipped:
        warn(f"skipping {counted(len(skipped), 'comment or ruler', 'comments or rulers')}:", some(skipped))
    places = {column.place for column in used.values()}
    return rows, [heading for place, heading in enumerate(headings) if heading and place not in places]


def _note(bad: list[BadLine], error: BadLine) -> None:
    if len(bad) >= _MAX_ERRORS:
        raise error  # which ends the reading
    bad.append(error)


def _find_header(lines: Sequence[str], chosen: csv_columns.NamedHeadings) -> tuple[int, str, list[str]]:
    """The first of the fullest lines that have headings of ours. A title has fewer cells, and a row never has more."""
    found: list[tuple[int, str, list[str]]] = []
    for index, line in enumerate(lines):
        for delimiter in ",;\t|":
            with suppress(csv.Error):
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
                if csv_columns.is_header(cells, chosen):
                    found.append((index, delimiter, cells))
    if not found:
        raise BadLine(1, "there is no header, such as name,domain")
    return max(found, key=lambda header: sum(map(bool, header[2])))


def _lines(text: str) -> Iterator[str]:
    for number, match in enumerate(re.finditer(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n", text), 1):
        if number > _MAX_LINES or match.end() - match.start() > _MAX_LINE:
            raise BadLine(number, f"a file may have {_MAX_LINES:,} lines of {_MAX_LINE:,} characters")
        yield match[0]


def _records(lines: Iterator[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Strict, because an unclosed quote would otherwise swallow all the rows after it into one name.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            yield line, [cell.strip().strip("\x1a") for cell in cells]
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise BadLine(line, f"the quoting is broken ({error})") from None


def _row(line: int, cells: dict[str, str], default_domain: str | None) -> Row:
    node_id, project_id, resource_id = (_id(line, name, cells.get(name)) for name in csv_columns.IDS)
    name, domain = cells.get("name") or None, cells.get("domain") or default_domain
    if not node_id and not name:
        raise BadLine(line, "there is neither a name nor an id")
    if not node_id and name and _CONTROL.search(name):
        raise BadLine(line, f"{quoted(name)} does not look like a host's name; remove it, or give the row an id")
    if not domain:
        raise BadLine(line, "the domain is empty")
    if name and len(name) > _MAX_NAME:
        raise BadLine(line, f"the name has more than {_MAX_NAME} characters")
    return Row(line, node_id, project_id, resource_id, domain, name, _secret(line, cells.get("secret")))


def _id(line: int, name: str, text: str | None) -> str | None:
    if not text:
        return None
    parsed = parse_uuid(text.strip("{}"))
    if parsed is None or not parsed.int:
        raise BadLine(line, f"{name} {quoted(text)} is not a non-zero UUID")
    return str(parsed)


def _secret(line: int, text: str | None) -> bytes | None:
    if not text:
        return None
    with suppress(ValueError):
        if len(secret := base64.b64decode(text, validate=True)) == SECRET_BYTES:
            return secret
    raise BadLine(line, f"the secret is not base64 of {SECRET_BYTES} bytes")
