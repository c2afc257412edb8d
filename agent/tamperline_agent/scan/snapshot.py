"""A baseline as the service keeps it: an inventory's lists, and notes of whatever those do not give back exactly."""

import base64
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple
from zlib import crc32

from tamperline.packages.formats import document, files
from tamperline.packages.formats.checks import MAX_TEXT
from tamperline.packages.formats.files import NOTE, File
from tamperline.packages.formats.inventory import installed_of
from tamperline.violations.file_changes import Attributes
from tamperline.watching.watch import PATH, VIEWS, raw
from tamperline_agent.scan.baseline import Update, packed, unpacked
from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK, Entry, decode, encode
from tamperline_agent.scan.names import text
from tamperline_agent.scan.packages.database import INSTALLED, Record, record_from_json
from tamperline_agent.scan.plan import WatchSettings
from tamperline_client.models import Comparison

_ROWS_IN_A_NOTE = 1000  # on average. One change sends only its note again.


class Snapshot(NamedTuple):
    inventory_id: str
    memory: WatchSettings
    entries: list[Update]
    packages: list[Record] | None  # with their watched paths
    is_first: bool  # the files were yet to be checked against their packages


def notes(
    memory: WatchSettings,
    packages: Sequence[Record],
    records: Mapping[str, Mapping[bytes, bytes | None]],
    listed: Mapping[str, File],
    *,
    is_first: bool,
) -> Iterator[list[File]]:
    """`records` are by view, and `listed` is what the inventory's lists hold."""
    yield _pieces({"memory": vars(memory), "is_first": is_first})
    if unusual := [each for each in packages if each.state != INSTALLED]:
        yield _pieces({"packages": unusual})
    rows = sorted(
        (text(path), view, base64.b64encode(record).decode())
        for view, of_view in records.items()
        for path, record in of_view.items()
        if record and not (view == PATH and _is_listed(path, record, listed))
    )
    buckets = defaultdict(list)
    for row in rows:
        buckets[crc32(raw(row[0]).rpartition(b"/")[0]) % (1 + len(rows) // _ROWS_IN_A_NOTE)].append(row)
    yield from (_pieces({"entries": each}) for each in buckets.values())


def read(comparison: Comparison) -> Snapshot:
    """Raises one of Python's own errors if it is not sound."""
    all_lists = ([File(*each) for each in list_["files"]] for list_ in comparison["lists"])
    lists = {document.digest(files.encode(each)): each for each in all_lists}
    entries = {
        (PATH, raw(file.path)): _record_of(file) for each in lists.values() for file in each if file.type != NOTE
    }
    packages = {
        package: Record(package, [file.path for digest in digests for file in lists[digest]], INSTALLED, is_automatic)
        for package, is_automatic, digests in (installed_of(**each) for each in comparison["installed"])
    }
    memories, is_first = [], False
    for note in _joined(file for digest in comparison["notes"] for file in lists[digest]):
        memories += [WatchSettings.from_json(note["memory"])] if "memory" in note else []
        is_first |= note.get("is_first", False)
        packages |= {each.package: each for each in map(record_from_json, note.get("packages", ()))}
        for path, view, encoded in note.get("entries", ()):
            decode(record := base64.b64decode(encoded))
            entries[VIEWS[VIEWS.index(view)], raw(path)] = record
    (memory,) = memories
    updates: list[Update] = [(view, path, record) for (view, path), record in entries.items() if record]
    return Snapshot(comparison["inventory_id"], memory, updates, sorted(packages.values()) or None, is_first)


def _is_listed(path: bytes, record: bytes, listed: Mapping[str, File]) -> bool:
    file = listed.get(text(path))
    return file is not None and (file.type == "file" if record[:1] == PLAIN_MARK else _record_of(file) == record)


def _record_of(file: File) -> bytes | None:
    """For the usual kinds."""
    _, type_, mode, owner, group, value, capabilities = file
    if type_ in ("directory", "symlink"):
        return encode(Entry(Attributes(type_, mode, owner, group, value or None, capabilities)))
    if type_ != "file" or capabilities or not (mode and value):
        return None
    return PLAIN_FILE.pack(PLAIN_MARK, stat.S_IFREG | int(mode, 8), int(owner), int(group), bytes.fromhex(value))


def _pieces(note: Mapping[str, object]) -> list[File]:
    whole = base64.b64encode(packed(note)).decode()
    name = sha256(whole.encode()).hexdigest()[:16]
    return [File(f"/{name}/{at:010}", NOTE, value=whole[at : at + MAX_TEXT]) for at in range(0, len(whole), MAX_TEXT)]


def _joined(pieces: Iterable[File]) -> Iterator[Any]:
    by_note = defaultdict(list)
    for piece in sorted(pieces):
        by_note[piece.path.rpartition("/")[0]].append(piece.value)
    return (unpacked(base64.b64decode("".join(each))) for each in by_note.values())
