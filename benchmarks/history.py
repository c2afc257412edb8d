"""A Domain with a long past: reports and their triage, as the product's own functions make them, loaded with COPY."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, tzinfo
from hashlib import sha256
from typing import Any, NamedTuple, Self
from unittest import mock
from uuid import UUID, uuid4

from tamperline.canonical import compact_json
from tamperline.chain import writer
from tamperline.chain.actor import APPROVALS, Actor
from tamperline.chain.entry import Decision, Entry, link
from tamperline.chain.pepper import load_pepper
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.fleet.placement import Placement
from tamperline.ids import uuid7
from tamperline.times import format_time, now
from tamperline.violations import intake, triage
from tamperline.violations.batch import Batch
from tamperline.violations.lifecycle import Action, Transition, ViolationState
from tamperline.violations.report import Violation
from tests.support import system as systems

RARE = sha256(b"rare").digest()  # the subject of sixty entries that are unlike the rest

_AT_ONCE = 1000
_APPROVED, _APPROVAL_REASON = "approved", "Upgrade to 2.4"
_ENTRY_COLUMNS = ("relation", "object_type", "object_id", "outcome", "reason", "correlation_id", "evidence_id")
_TRIAGE_COLUMNS = ("status", "revision", "acknowledged_at", "acknowledged_by_subject", "acknowledge_reason")
_VIOLATION_COLUMNS = ("id", *Violation._fields, *Placement._fields, "batch_id", "reported_at", *_TRIAGE_COLUMNS)
_NO_DATABASE: Any = None  # only a person's pseudonym needs one


class Fate(NamedTuple):
    """What is decided on a wave, and by whom."""

    actor: Actor
    subject: bytes
    actions: tuple[Action, ...] = ()
    reason: str = "Planned upgrade, see the change ticket"
    annotations: str | None = None  # set if it is an approval that decides


@dataclass
class Wave:
    """Rows for COPY. Entries and side data lack their places on the chain."""

    violations: list[tuple[object, ...]] = field(default_factory=list)
    steps: list[Transition] = field(default_factory=list)
    entries: list[tuple[tuple[object, ...], bytes, tuple[object, ...] | None]] = field(default_factory=list)

    def append(self, canonical: bytes, side_data: str | None) -> None:
        fields, side = json.loads(canonical), json.loads(side_data or "null")
        columns = (fields["occurred_at"], _bytea(fields["subject"]), *map(fields.get, _ENTRY_COLUMNS))
        side = side and (_bytea(side["salt"]), side["identity_id"], side["ip"], side["user_agent"])
        self.entries.append((columns, canonical, side))


class History:
    """In each wave all nodes report the same change, a second apart, and then it is decided on.

    Of five waves, two stay open, one is acknowledged, one is resolved by a person, and one by an approval.
    All of it is more than a day old, so that its alerts have left the outbox.
    """

    def __init__(self, system: systems.System, *, nodes: int, waves: int, all_resolved: bool = False) -> None:
        self.start = now() - timedelta(days=3, seconds=nodes * waves)
        with _clock_set_to(self.start):
            self.chain_id = UUID(system.domain())
            placements = _enrol(system, self.chain_id, nodes)
            approval = {"reason": _APPROVAL_REASON, "artifacts": [{"checksum": systems.checksum(_APPROVED)}]}
            approval |= {"any_path": True, "never_expires": True}
            made = systems.expect(system.admin.post(f"/v1/domains/{self.chain_id}/approvals", approval), 201)

        pepper = _pepper(system)
        person = Actor(system.admin.subject, "", pepper, "192.0.2.1", "tamperline/0.2.0")
        left_open = Fate(person, writer.pseudonym(system.db, pepper, self.chain_id, person.subject))
        both = (Action.ACKNOWLEDGE, Action.RESOLVE)
        approved = Fate(
            Actor(APPROVALS, "", pepper),
            pepper.pseudonym(self.chain_id, APPROVALS),
            both,
            f"Approved: {_APPROVAL_REASON}",
            compact_json({"approval_id": made["id"]}).decode(),
        )
        acknowledged, resolved = left_open._replace(actions=both[:1]), left_open._replace(actions=both)
        fates = (resolved, approved) if all_resolved else (left_open, acknowledged, resolved, left_open, approved)
        for n in range(waves):
            rare = (n + 1) * 60 // waves - n * 60 // waves
            wave = _make_wave(placements, self.start + timedelta(seconds=n * nodes), fates[n % len(fates)], rare)
            _load(system.db, self.chain_id, wave)
        system.db.execute("ANALYZE")
        system.db.execute("SELECT rebuild_findings(%s)", (self.chain_id,))


def add_refusals(system: systems.System, chain_id: UUID, count: int, start: datetime) -> None:
    """Only entries, a second apart: the quickest way to a long chain."""
    actor = Actor("node:any", "refused", _pepper(system), "192.0.2.10", "plexd/2.4.1")
    subject, detail = actor.pepper.pseudonym(chain_id, actor.subject), {"code": "integrity_violation_checksum_invalid"}
    for first in range(0, count, _AT_ONCE):
        wave = Wave()
        for n in range(first, min(first + _AT_ONCE, count)):
            at = start + timedelta(seconds=n)
            entry = Entry(chain_id, intake.RECORD, f"node:{UUID(int=n % 50 + 1)}", Decision.REJECTED, at, detail=detail)
            wave.append(*writer.append_arguments(entry, actor, subject))
        _load(system.db, chain_id, wave)


def _pepper(system: systems.System) -> Pepper:
    return load_pepper(system.variables("AuditFunction")["TAMPERLINE_PEPPER_SECRET"])


def _load(db: Connection, chain: UUID, wave: Wave) -> None:
    chain_id = str(chain)
    ((seq, head),) = db.execute("SELECT length, head_hash FROM audit_chain WHERE chain_id = %s", (chain_id,))
    entries, sides = [], []
    for columns, canonical, side in wave.entries:
        seq, previous, head = seq + 1, head, link(head, canonical)
        entries.append((chain_id, seq, *columns, canonical, previous, head))
        if side:
            sides.append((chain_id, seq, *side))
    tables: dict[str, Sequence[Sequence[object]]] = {
        f"node_integrity_violation ({', '.join(_VIOLATION_COLUMNS)})": wave.violations,
        "integrity_violation_transition": wave.steps,
        "audit_entry": entries,
        "audit_subject_pii": sides,
    }
    with db.transaction():
        for table, rows in tables.items():
            with db.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
        db.execute(
            "UPDATE audit_chain SET length = %s, head_hash = %s, latest_at = %s WHERE chain_id = %s",
            (seq, head, entries[-1][2], chain_id),
        )


def _make_wave(nodes: list[Placement], start: datetime, fate: Fate, rare: int) -> Wave:
    """Each report has one row, with the attributes that `scan` sends."""
    wave, end, chain_id = Wave(), start + timedelta(seconds=len(nodes)), UUID(nodes[0].domain_id)
    observed, expected = (sha256(each.encode()).hexdigest() for each in (_APPROVED if fate.annotations else "a", "b"))
    path = f"/usr/lib/x86_64-linux-gnu/libexample-{start:%j%H%M%S}.so"
    what = (None, None, "modified", '{"size":81344}', '{"size":80912}')
    violation = Violation("binary_checksum", "startup_scan", path, observed, expected, *what)
    stored = violation._replace(observed_checksum=_bytea(observed), expected_checksum=_bytea(expected))
    state: tuple[object, ...] = ("open", 0, None, None, None)
    if fate.actions:
        by = fate.subject.hex() if fate.annotations else fate.actor.subject
        state = (fate.actions[-1].target, len(fate.actions), format_time(end), by, fate.reason)

    reported = []
    for n, node in enumerate(nodes, 1):
        batch = Batch(uuid7(), node, start + timedelta(seconds=n), [violation])
        agent = Actor(f"node:{node.node_id}", str(uuid4()), fate.actor.pepper, "192.0.2.10", "plexd/2.4.1")
        sent = intake.arguments(_NO_DATABASE, batch, agent, None)
        evidence = json.loads(sent.evidence)
        id_ = evidence["violations"][0][0]
        wave.violations.append((id_, *stored, *node, evidence["batch_id"], evidence["reported_at"], *state))
        wave.append(sent.canonical, sent.side_data)
        reported.append(ViolationState(UUID(id_), chain_id, UUID(node.node_id), "open", 0))

    actor = replace(fate.actor, correlation_id=str(uuid4()))
    for revision, action in enumerate(fate.actions, 1):
        said = (action.value, action.sources[0], action.target, fate.subject.hex(), fate.reason, fate.annotations)
        for each in reported:
            step = Transition(str(uuid7()), str(each.id), revision, *said, format_time(end))
            wave.steps.append(step._replace(actor=_bytea(step.actor)))
            wave.append(
                *writer.append_arguments(
                    triage._entry(each, step, triage.Change(action, "", actor), end), actor, fate.subject
                )
            )
    for _ in range(rare):
        entry = Entry(chain_id, "rare.thing", "rare:one", Decision.FAILED, end)
        wave.append(*writer.append_arguments(entry, actor, RARE))
    return wave


def _bytea(digits: str) -> str:
    return f"\\x{digits}"


def _enrol(system: systems.System, domain_id: UUID, count: int) -> list[Placement]:
    for first in range(0, count, 500):
        body = {"domain_id": str(domain_id), "nodes": [{"name": f"web-{n}"} for n in range(count)[first : first + 500]]}
        systems.expect(system.admin.post("/v1/fleet/nodes", body), 200)
    query = "SELECT id::text, resource_id::text, project_id::text, domain_id::text FROM nodes ORDER BY id"
    return [Placement(*row) for row in system.db.execute(query)]


@contextmanager
def _clock_set_to(instant: datetime) -> Iterator[None]:
    class Stopped(datetime):
        @classmethod
        def now(cls, tz: tzinfo | None = None) -> Self:
            return cls.fromtimestamp(instant.timestamp(), tz)

    with mock.patch("tamperline.times.datetime", Stopped):
        yield
