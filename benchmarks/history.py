"""A Domain with a long past: reports and their triage, as the product's own functions spell them, loaded with COPY."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from hashlib import sha256
from typing import Any, Self
from unittest import mock
from uuid import UUID, uuid4

from tamperline.canonical import compact_json
from tamperline.chain import writer
from tamperline.chain.actor import APPROVALS, Actor
from tamperline.chain.entry import Decision, Entry, link
from tamperline.chain.pepper import load_pepper
from tamperline.fleet.placement import Placement
from tamperline.ids import uuid7
from tamperline.times import format_time, now
from tamperline.violations import intake, triage
from tamperline.violations.batch import Batch
from tamperline.violations.lifecycle import Action, Transition, ViolationState
from tamperline.violations.report import Violation
from tests.support import system as systems

NODES = 10_000
WAVE = 1000  # so many hosts report the same change, a second apart, and then it is decided on
RARE = sha256(b"rare").digest()  # the subject of sixty entries that are unlike the rest

# What becomes of the waves, in turn: the steps, and whether an approval takes them.
_BOTH = (Action.ACKNOWLEDGE, Action.RESOLVE)
_FATES = (((), False), ((Action.ACKNOWLEDGE,), False), (_BOTH, False), ((), False), (_BOTH, True))
_APPROVED, _OTHER, _EXPECTED = "approved", "other", "expected"
_ENTRY_COLUMNS = ("relation", "object_type", "object_id", "outcome", "reason", "correlation_id", "evidence_id")
_VIOLATION_COLUMNS = (
    "id",
    *Violation._fields,
    *Placement._fields,
    *("batch_id", "reported_at", "status", "revision", "acknowledged_at", "acknowledged_by_subject"),
    "acknowledge_reason",
)


class History:
    """Each report has one row, with the attributes that `scan` sends. The last is more than a day old."""

    def __init__(self, system: systems.System, reports: int) -> None:
        self._db, self._pepper = system.db, load_pepper(system.variables("AuditFunction")["TAMPERLINE_PEPPER_SECRET"])
        self.start = self._at = now() - timedelta(days=3, seconds=reports)
        with _clock_set_to(self.start):
            self.chain_id = UUID(system.domain())
            self.nodes = _enrol(system, self.chain_id)
            approval = {"reason": "Upgrade to 2.4", "artifacts": [{"checksum": systems.checksum(_APPROVED)}]}
            made = systems.expect(system.admin.post(f"/v1/domains/{self.chain_id}/approvals", approval), 201)
        self._annotations = compact_json({"approval_id": made["id"]}).decode()
        self._person = Actor(system.admin.subject, "", self._pepper, "192.0.2.1", "tamperline/0.2.0")
        self._waves = 0
        for done in range(0, reports, WAVE):
            self.add_wave(rare=(done + WAVE) * 60 // reports - done * 60 // reports)
        self.end = self._at

    def add_wave(self, *, rare: int = 0, decided: bool = True) -> None:
        actions, by_approval = _FATES[self._waves % len(_FATES)] if decided else ((), False)
        violation = Violation(
            "binary_checksum",
            "startup_scan",
            f"/usr/lib/x86_64-linux-gnu/libexample-{self._waves}.so",
            *(sha256(text.encode()).hexdigest() for text in (_APPROVED if by_approval else _OTHER, _EXPECTED)),
            *(None, None, "modified", '{"size":81344}', '{"size":80912}'),
        )
        appends: list[Sequence[Any]] = []
        reported = []
        for n in range(self._waves * WAVE, (self._waves + 1) * WAVE):
            self._at += timedelta(seconds=1)
            node = self.nodes[n % NODES]
            batch = Batch(uuid7(), node, self._at, [violation])
            actor = Actor(f"node:{node.node_id}", str(uuid4()), self._pepper, "192.0.2.10", "plexd/2.4.1")
            arguments: Sequence[Any] = intake.arguments(self._db, batch, actor, None)
            appends.append(arguments[2:4])
            reported.append((json.loads(arguments[0])["violations"][0][0], batch))
        steps, state = self._decide(reported, actions, by_approval, appends)
        for _ in range(rare):
            entry = Entry(self.chain_id, "rare.thing", "rare:one", Decision.FAILED, self._at)
            appends.append(writer.append_arguments(entry, replace(self._person, correlation_id="rare"), RARE))

        stored = violation._replace(
            observed_checksum=f"\\x{violation.observed_checksum}", expected_checksum=f"\\x{violation.expected_checksum}"
        )
        with self._db.transaction():
            self._copy(
                f"node_integrity_violation ({', '.join(_VIOLATION_COLUMNS)})",
                [(id_, *stored, *batch.node, batch.id, batch.reported_at, *state) for id_, batch in reported],
            )
            self._copy("integrity_violation_transition", [step._replace(actor=f"\\x{step.actor}") for step in steps])
            self._append(appends)
        self._waves += 1

    def _decide(
        self,
        reported: list[tuple[str, Batch]],
        actions: Sequence[Action],
        by_approval: bool,
        appends: list[Sequence[Any]],
    ) -> tuple[list[Transition], tuple[object, ...]]:
        """Adds to `appends`. Returns the steps, and the triage columns that they lead to."""
        if not actions:
            return [], ("open", 0, None, None, None)
        actor = replace(Actor(APPROVALS, "", self._pepper) if by_approval else self._person, correlation_id=str(uuid4()))
        subject = writer.pseudonym(self._db, self._pepper, self.chain_id, actor.subject)
        reason = "Approved: Upgrade to 2.4" if by_approval else "Planned upgrade, see the change ticket"
        said = (subject.hex(), reason, self._annotations if by_approval else None, format_time(self._at))
        steps = []
        for revision, action in enumerate(actions, 1):
            for id_, batch in reported:
                step = Transition(str(uuid7()), id_, revision, action.value, action.sources[0], action.target, *said)
                before = ViolationState(UUID(id_), self.chain_id, UUID(batch.node.node_id), step.from_status, revision - 1)
                steps.append(step)
                appends.append(writer.append_arguments(triage._entry(before, step, action, self._at), actor, subject))
        by = subject.hex() if by_approval else actor.subject
        return steps, (actions[-1].target, len(actions), self._at, by, reason)

    def _append(self, appends: list[Sequence[Any]]) -> None:
        """What the SQL function `append_audit_entry` does with each pair of arguments."""
        chain_id = str(self.chain_id)
        ((seq, head),) = self._db.execute("SELECT length, head_hash FROM audit_chain WHERE chain_id = %s", (chain_id,))
        entries, sides = [], []
        for canonical, side_data in appends:
            seq, previous, head, fields = seq + 1, head, link(head, canonical), json.loads(canonical)
            columns = (fields["occurred_at"], bytes.fromhex(fields["subject"]), *map(fields.get, _ENTRY_COLUMNS))
            entries.append((chain_id, seq, *columns, canonical, previous, head))
            if side := side_data and json.loads(side_data):
                sides.append((chain_id, seq, f"\\x{side['salt']}", side["identity_id"], side["ip"], side["user_agent"]))
        self._copy("audit_entry", entries)
        self._copy("audit_subject_pii", sides)
        self._db.execute(
            "UPDATE audit_chain SET length = %s, head_hash = %s, latest_at = %s WHERE chain_id = %s",
            (seq, head, self._at, chain_id),
        )

    def _copy(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        with self._db.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)


def _enrol(system: systems.System, domain_id: UUID) -> list[Placement]:
    for first in range(0, NODES, 500):
        body = {"domain_id": str(domain_id), "nodes": [{"name": f"web-{n}"} for n in range(first, first + 500)]}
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
