"""A chain's entries as OCSF, one a line, oldest first."""

import json
from array import array
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import BinaryIO

from tamperline import ocsf
from tamperline_client import AuditChain, models
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import with_progress


def write(file: BinaryIO, chain: AuditChain, *, after_seq: int, since: str | None) -> tuple[int, int]:
    """Returns how many entries it wrote, and the `after_seq` that goes on from there."""
    count, last_seq = 0, after_seq
    entries = _after(chain, after_seq, since) if after_seq else chain.entries(since=since)
    for entry in with_progress(entries, "Exporting"):
        file.write(json.dumps(ocsf.audit_entry(entry)).encode() + b"\n")
        count, last_seq = count + 1, entry["seq"]
    return count, last_seq


def _after(chain: AuditChain, seq: int, since: str | None) -> Iterator[models.AuditEntry]:
    """The service lists from either end, so these are read from the newest back, and turned round on disk."""
    newest = next(chain.entries(newest_first=True), None)
    if (length := newest["seq"] if newest else 0) < seq:
        raise CommandError(f"the chain ends at entry {length}, before --after-seq {seq}; see `tamperline audit verify`")
    with TemporaryFile() as held:
        starts = array("Q")
        for entry in chain.entries(newest_first=True, since=since):
            if entry["seq"] <= seq:
                break
            starts.append(held.tell())
            held.write(json.dumps(entry).encode() + b"\n")
        for start in reversed(starts):
            held.seek(start)
            yield json.loads(held.readline())
