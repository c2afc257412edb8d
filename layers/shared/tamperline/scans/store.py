"""Lines and setups in the database. A line is sealed, so that only the functions can make or change one."""

import hmac
import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.fleet.placement import Placement
from tamperline.packages import documents
from tamperline.scans import history
from tamperline.scans.history import Scan
from tamperline.scans.line import Line, Pin, Tip
from tamperline.violations.intake import node_gone
from tamperline.watching.record import NO_MACHINE, Setup, setup_from_json


class Row(NamedTuple):
    """Of `scan_line`."""

    node_id: UUID
    domain_id: UUID
    open_day: date | None
    seal: bytes
    line: bytes

    @classmethod
    def of(cls, pepper: Pepper, domain_id: UUID, node_id: UUID, line: Line) -> "Row":
        body = zlib.compress(json.dumps(vars(line)).encode(), 1)
        return cls(node_id, domain_id, first_open_day(line), _seal(pepper, domain_id, node_id, body), body)

    def opened(self, pepper: Pepper) -> Line | None:
        """None unless it is as one of the functions wrote it."""
        if not (isinstance(self.seal, bytes) and isinstance(self.line, bytes)):
            return None
        if not hmac.compare_digest(self.seal, _seal(pepper, self.domain_id, self.node_id, self.line)):
            return None
        members = json.loads(zlib.decompress(self.line))
        parts = {"tip": Tip, "former": Tip, "pin": Pin}
        return Line(**members | {name: part(*members[name]) for name, part in parts.items() if members[name]})


COLUMNS = ", ".join(Row._fields)


def lock(db: Connection, node: Placement) -> Row | None:
    """None if the node has sent no record yet."""
    ids = UUID(node.node_id), UUID(node.domain_id)
    row = db.execute("SELECT * FROM plexsphere.lock_scan_line(%s, %s)", ids[::-1], binary=True).fetchone()
    if row is None:
        raise node_gone()
    return None if row == (None, None) else Row(*ids, None, *row)


def earlier_line(db: Connection, pepper: Pepper, node: Placement, machine: str) -> tuple[Placement, Line] | None:
    """The short-lived node that this one's host was last, and its line. It is only read, so it takes no lock."""
    if machine == NO_MACHINE:
        return None
    rows = db.execute("SELECT * FROM plexsphere.earlier_scan_lines(%s)", (UUID(node.node_id),), binary=True)
    lines = ((id_, Row(id_, UUID(node.domain_id), None, *row).opened(pepper)) for id_, *row in rows)
    found = [(id_, line) for id_, line in lines if line and line.tip and line.tip.machine == machine]
    if not found:
        return None
    node_id, line = max(found, key=lambda each: (each[1].heard_at, each[1].id))
    return node._replace(node_id=str(node_id)), line


def first_open_day(line: Line) -> date | None:
    return date.fromisoformat(min(line.open_days)) if line.open_days else None


def open_days(line: Line) -> dict[date, bytes]:
    return {date.fromisoformat(day): b64decode(scans) for day, scans in line.open_days.items()}


def add_scans(line: Line, day: date, new: Sequence[Scan]) -> None:
    earlier = history.decode(stored) if (stored := open_days(line).get(day)) else []
    line.open_days[day.isoformat()] = b64encode(history.encode(history.added(earlier, new))).decode()


def read_setup(db: Connection, domain_id: UUID, digest: str) -> Setup | None:
    """None if it is gone or was changed."""
    with suppress(documents.Damaged):
        return setup_from_json(json.loads(documents.get(db, domain_id, [digest])[digest]))
    return None


def _seal(pepper: Pepper, domain_id: UUID, node_id: UUID, body: bytes) -> bytes:
    return pepper.seal("scan-line", domain_id, node_id, sha256(body).hexdigest())
