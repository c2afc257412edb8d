"""Judging a verdict again, and holding against it what was raised and resolved in its name."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.actor import PACKAGES
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.packages import documents
from tamperline.packages.hosts.evidence import RECORD_VERDICT, VERDICT_COLUMNS, VerdictRecord
from tamperline.packages.hosts.raising import News, Standing
from tamperline.packages.hosts.reader import Reader
from tamperline.verification.divergence import Divergence
from tamperline.verification.entries.removals import RESTORE, RecordedRemovals
from tamperline.verification.evidence.packages.manifest_records import Trust
from tamperline.verification.evidence.vouching import altered_error, entry_fields, vouches_for
from tamperline.verification.stretch import Stretch, digest_of, entries_where
from tamperline.violations.intake import RECORD
from tamperline.violations.lifecycle import Action
from tamperline.violations.report import MAX_BATCH, Violation

_VIOLATION = """kind, detected_by, artifact_id, encode(observed_checksum, 'hex'), encode(expected_checksum, 'hex'),
    observed_fingerprint, expected_fingerprint, change, observed_attributes, expected_attributes,
    encode(who_digest, 'hex'), encode(lines_digest, 'hex'), encode(edit, 'hex')"""
# For the verdict `v`: the digests of all verdicts on its inventory, and how many of them come before it.
_AMONG_ITS_KIND = """LATERAL (
    SELECT array_agg(encode(digest, 'hex') ORDER BY position) AS digests,
           count(*) FILTER (WHERE position < v.position) AS earlier
    FROM plexsphere.verdict WHERE inventory_id = v.inventory_id) AS kind"""
_VERDICTS = f"""
    SELECT entry.seq, entry.canonical_bytes, entry.object_id, kind.digests, kind.earlier,
           (SELECT encode(digest, 'hex') FROM plexsphere.inventory WHERE id = v.inventory_id LIMIT 1), {VERDICT_COLUMNS}
    FROM {entries_where(f"relation = '{RECORD_VERDICT}'")}
    LEFT JOIN LATERAL (SELECT * FROM plexsphere.verdict WHERE id = entry.evidence_id OFFSET 0) AS v ON true,
    {_AMONG_ITS_KIND}
"""  # noqa: S608
# Each batch that has an entry; once with NULLs if its rows are gone, which that entry answers for.
_RAISED = f"""
    SELECT batch::text, {_VIOLATION} FROM unnest(%(batch_ids)s::uuid[]) AS batch LEFT JOIN LATERAL (
        SELECT * FROM plexsphere.node_integrity_violation WHERE batch_id = batch OFFSET 0) AS v ON true
    WHERE EXISTS (
        SELECT FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = batch OFFSET 0) AS entry
        WHERE chain_id = %(chain_id)s AND relation = '{RECORD}' AND object_id = %(node_id)s OFFSET 0)
    ORDER BY v.id
"""  # noqa: S608
# Those that a person has not reopened since. A verdict counts only if an earlier one on its inventory raised them.
_STEPS = f"""
    SELECT entry.seq, entry.canonical_bytes, resolved.node_id::text, kind.digests, kind.earlier, {_VIOLATION}
    FROM {entries_where(f"relation = '{Action.RESOLVE.relation}' AND subject_pseudonym = %(subject)s")}, LATERAL (
        SELECT violation_id, revision,
               substring(annotations FROM '^[{{]"verdict_id":"([-0-9a-f]{{36}})"')::uuid AS named
        FROM plexsphere.integrity_violation_transition WHERE id = entry.evidence_id OFFSET 0
    ) AS step, LATERAL (
        SELECT * FROM plexsphere.node_integrity_violation
        WHERE id = step.violation_id AND revision <= step.revision OFFSET 0
    ) AS resolved LEFT JOIN LATERAL (
        SELECT * FROM plexsphere.verdict AS v WHERE id = step.named AND EXISTS (
            SELECT FROM plexsphere.verdict WHERE inventory_id = v.inventory_id AND position < v.position
              AND resolved.batch_id = ANY(batch_ids) OFFSET 0) OFFSET 0
    ) AS v ON true, {_AMONG_ITS_KIND}
"""  # noqa: S608


class StoredVerdict(NamedTuple):
    seq: int
    canonical: bytes
    node_id: str
    digests: Sequence[str]  # of all verdicts on its inventory, in their order
    earlier: int  # how many of those come before it
    inventory_digest: str
    record: VerdictRecord


class StoredStep(NamedTuple):
    """That `system:packages` resolved a violation."""

    seq: int
    canonical: bytes
    node_id: str
    digests: Sequence[str] | None  # as above, for the verdict that it names; None if there is no such verdict
    earlier: int
    violation: Violation


def within(db: Connection, stretch: Stretch) -> list[StoredVerdict]:
    rows = db.execute(_VERDICTS, stretch._asdict())
    return [StoredVerdict._make([*row[:6], VerdictRecord(*row[6:])]) for row in rows]


def steps(db: Connection, pepper: Pepper, stretch: Stretch) -> list[StoredStep]:
    params = stretch._asdict() | {"subject": pepper.pseudonym(stretch.chain_id, PACKAGES)}
    return [StoredStep._make([*row[:5], Violation(*row[5:])]) for row in db.execute(_STEPS, params)]


class VerdictCheck:
    def __init__(self, db: Connection, chain_id: UUID, reader: Reader, removals: RecordedRemovals) -> None:
        self._db, self._chain_id, self._reader, self._removals = db, chain_id, reader, removals
        self._trust = Trust(db, chain_id)
        self._cached_news = lru_cache(maxsize=8)(self._news)

    def check(self, stored: StoredVerdict) -> None:
        from tamperline.packages.rules import judge  # slow to load, and most requests meet no verdict

        record, reader = stored.record, self._reader
        if not vouches_for(stored.canonical, digest := digest_of(record.encode)):
            raise _error(stored, "was edited or deleted", digest)
        with _reading(stored):
            verdict = reader.verdict(record.digest)
            if verdict.rules != judge.VERSION:
                return
            inventory = reader.inventory(stored.inventory_digest)
            if judge.judge(inventory, verdict.lookups, reader.files, reader.manifest) != verdict:
                raise _error(stored, "is not what the rules make of its inventory")
            raised = self._cached_news(tuple(stored.digests))[stored.earlier].raised
        unfounded = self._trust.first_unfounded(verdict, stored.seq, datetime.fromisoformat(record.judged_at))
        if unfounded and not self._removals.recorded_after(stored.seq, RESTORE, str(self._chain_id)):
            raise _error(stored, f"relies on manifest {unfounded.manifest}, which the Domain did not trust then")
        if not self._has_raised(stored, raised):
            raise _error(stored, "calls for other violations than were raised")

    def check_step(self, step: StoredStep) -> None:
        if step.digests:
            from tamperline.packages.rules import judge

            with _reading(step):
                if self._reader.verdict(step.digests[step.earlier]).rules != judge.VERSION:
                    return
                if step.violation in self._cached_news(tuple(step.digests))[step.earlier].cleared:
                    return
        raise _error(step, "is not warranted by a verdict")

    def _has_raised(self, stored: StoredVerdict, raised: Sequence[Violation]) -> bool:
        batch_ids, found = stored.record.batch_ids, defaultdict[str, list[Violation]](list)
        if batch_ids:
            params = {"chain_id": self._chain_id, "node_id": stored.node_id, "batch_ids": batch_ids}
            for batch_id, *columns in self._db.execute(_RAISED, params):
                found[batch_id] += [Violation(*columns)] if any(columns) else []
        batches = [raised[start : start + MAX_BATCH] for start in range(0, len(raised), MAX_BATCH)]
        return len(batches) == len(batch_ids) and all(
            found.get(batch_id) in ([], batch) for batch_id, batch in zip(batch_ids, batches, strict=True)
        )

    def _news(self, digests: tuple[str, ...]) -> list[News]:
        standing = Standing()
        return [standing.advance(self._reader.verdict(digest)) for digest in digests]


@contextmanager
def _reading(stored: StoredVerdict | StoredStep) -> Iterator[None]:
    """Other rows lead to the documents too. Their own entries may lie outside the range, so they may hold anything."""
    try:
        yield
    except documents.Damaged as damaged:
        raise _error(stored, f"rests on a document that was edited or deleted, {damaged.digest}") from None
    except (ValueError, TypeError):
        raise _error(stored, "rests on an inventory or another verdict that was edited or deleted") from None


def _error(stored: StoredVerdict | StoredStep, how: str, observed: bytes | None = None) -> Divergence:
    fields = entry_fields(stored.seq, stored.canonical)
    is_step = isinstance(stored, StoredStep)
    what = f"the resolution of violation {fields['object_id']}" if is_step else f"verdict {fields['evidence_id']}"
    return altered_error(stored.seq, f"{what} {how}", fields, observed)
