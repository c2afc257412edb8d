"""Applying approvals: finding the violations that they excuse, and resolving those.

Finding is quick and resolving is not, since each step is an entry on the chain. So matches wait in a table, where they
already count as settled, and a large upgrade holds up no message about anything else.
"""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain.actor import Actor
from tamperline.db.connection import Connection, one
from tamperline.violations import approvals, bulk, triage
from tamperline.violations.approved import Artifact
from tamperline.violations.filters import CHANGE, INDEXED_LENGTH
from tamperline.violations.lifecycle import MAX_REASON, Action

CHUNK = 250  # reports wait for the chain meanwhile
MAX_COUNTED = 100_000

_NOW, _BEFORE = (f"coalesce({side}_attributes, '{{}}')::jsonb" for side in ("observed", "expected"))
# A digest vouches for content and for nothing else. So only the size may differ as well, and a new file must not be
# setuid, setgid or writable by all, nor have capabilities. Verification holds what was cleared earlier to this rule
# too, so a stricter one must keep this for those.
IS_ONLY_CONTENT = f"""CASE {CHANGE}
    WHEN 'modified' THEN '{{"type": "file"}}' || ({_NOW} - 'size') = '{{"type": "file"}}' || ({_BEFORE} - 'size')
    WHEN 'added' THEN expected_attributes IS NULL AND coalesce({_NOW} ->> 'type', 'file') = 'file'
        AND coalesce({_NOW} ->> 'capabilities', '') = '' AND coalesce({_NOW} ->> 'mode', '0000') ~ '^[01]..[0145]$'
    ELSE false END"""
_IS_EXCUSABLE = f"(revision = 0 AND {IS_ONLY_CONTENT})"  # an open violation with a history was reopened by a person
VALUE = """rtrim(coalesce(encode(observed_checksum, 'base64'), observed_fingerprint), '=') COLLATE "C" """
# The approvals, withdrawn or not, that list the digest of the violation `v` for its path and its time.
# `OFFSET 0` and `IS TRUE` fix the plans here, since these tables fill faster than their statistics are renewed.
COVERING = f"""
    SELECT approval.id, withdrawn_at FROM (
        SELECT approval_id, artifact_id FROM plexsphere.approval_artifact
        WHERE value = v.value AND domain_id = v.domain_id AND left(coalesce(artifact_id, ''), {INDEXED_LENGTH})
              = ANY(ARRAY['', left(v.artifact_id, {INDEXED_LENGTH})]) OFFSET 0
    ) AS good, LATERAL (SELECT * FROM plexsphere.approval WHERE id = good.approval_id OFFSET 0) AS approval
    WHERE approval.domain_id = v.domain_id AND coalesce(good.artifact_id, v.artifact_id) = v.artifact_id
      AND v.reported_at < coalesce(expires_at, 'infinity')
"""  # noqa: S608
_QUEUE = f"""
    INSERT INTO plexsphere.approval_match (violation_id, domain_id, approval_id)
    SELECT v.id, v.domain_id, newest.id FROM (
        SELECT id, domain_id, artifact_id, reported_at, {VALUE} AS value FROM (
            SELECT * FROM plexsphere.node_integrity_violation WHERE {{which}} OFFSET 0
        ) AS chosen WHERE domain_id = %(domain_id)s AND status = 'open' AND {{is_excusable}}
    ) AS v, LATERAL ({COVERING} AND withdrawn_at IS NULL ORDER BY approval.id DESC LIMIT 1) AS newest
    ON CONFLICT DO NOTHING RETURNING violation_id
"""  # noqa: S608
OF_BATCHES, OF_IDS = "batch_id = ANY(%(ids)b)", "id = ANY(%(ids)b)"
OF_APPROVALS = f"""domain_id = %(domain_id)s AND status = 'open' AND ({VALUE} IN (
    SELECT value FROM plexsphere.approval_artifact WHERE approval_id = ANY(%(ids)b))) IS TRUE"""  # noqa: S608
_PREVIEW = f"""
    SELECT count(*) FILTER (WHERE is_excusable), count(DISTINCT node_id) FILTER (WHERE is_excusable),
           count(*) FILTER (WHERE NOT is_excusable), count(*) < {MAX_COUNTED}
    FROM (
        SELECT node_id, {_IS_EXCUSABLE} AS is_excusable FROM plexsphere.node_integrity_violation
        WHERE domain_id = %(domain_id)s AND status = 'open'
          AND ({VALUE} = ANY(%(anywhere)b::text[]) OR ({VALUE} || ' ' || artifact_id) = ANY(%(placed)b::text[]))
        LIMIT {MAX_COUNTED}) AS matching
"""  # noqa: S608
_TAKE = f"""
    DELETE FROM plexsphere.approval_match WHERE violation_id = ANY(ARRAY(
        SELECT violation_id FROM plexsphere.approval_match WHERE domain_id = %s AND approval_id = %s
        ORDER BY violation_id LIMIT {CHUNK}))
    RETURNING violation_id
"""  # noqa: S608
# A match is only a row, which the database's owner could have written.
_NOT_COVERED = f"""
    SELECT id FROM (
        SELECT id, domain_id, artifact_id, reported_at, revision, {VALUE} AS value, {IS_ONLY_CONTENT} AS is_content
        FROM plexsphere.node_integrity_violation WHERE id = ANY(%b) OFFSET 0
    ) AS v WHERE revision = 0 AND (is_content IS NOT TRUE OR NOT EXISTS ({COVERING} AND approval.id = %s OFFSET 0))
"""  # noqa: S608


class Matches(NamedTuple):
    violation_count: int
    node_count: int
    not_excused_count: int
    complete: bool


class Cleared(NamedTuple):
    resolved: int = 0
    released: Sequence[UUID] = ()  # their approval was withdrawn while they waited, or does not cover them
    took_any: bool = False


def preview(db: Connection, domain_id: UUID, artifacts: Sequence[Artifact]) -> Matches:
    """What approving these would do to the violations that are open now."""
    anywhere = [each.value for each in artifacts if each.artifact_id is None]
    placed = [f"{each.value} {each.artifact_id}" for each in artifacts if each.artifact_id is not None]
    return Matches(*one(db.execute(_PREVIEW, {"domain_id": domain_id, "anywhere": anywhere, "placed": placed})))


def queue_matches(db: Connection, domain_id: UUID, which: str, ids: Sequence[UUID]) -> list[UUID]:
    """`which` is one of `OF_...`, and says what the ids are of. Returns the violations that were queued."""
    query = _QUEUE.format(which=which, is_excusable=_IS_EXCUSABLE)
    return [id_ for (id_,) in db.execute(query, {"domain_id": domain_id, "ids": list(ids)}, binary=True).fetchall()]


def clear_some(db: Connection, domain_id: UUID, actor: Actor) -> Cleared:
    """Resolve a chunk of one approval's matches, in the caller's transaction. One caller at a time gets to."""
    query = "SELECT pg_try_advisory_xact_lock(hashtextextended(%s, 0))"
    if not one(db.execute(query, (f"tamperline.clearing.{domain_id}",)))[0]:
        return Cleared()
    query = "SELECT approval_id FROM plexsphere.approval_match WHERE domain_id = %s ORDER BY violation_id LIMIT 1"
    if not (row := db.execute(query, (domain_id,)).fetchone()):
        return Cleared()
    (approval_id,) = row
    approvals.lock(db, approval_id)  # so that on the chain nothing is cleared after the withdrawal
    ids = [id_ for (id_,) in db.execute(_TAKE, (domain_id, approval_id))]
    found = approvals.page(db, approvals.Filter(domain_id, approval_id), 1)
    if not found or found[0].withdrawn_at:
        return Cleared(released=ids, took_any=True)
    reason = f"Approved: {found[0].reason}"[:MAX_REASON]
    annotations = compact_json({"approval_id": str(approval_id)}).decode()
    change = triage.Change(Action.RESOLVE, reason, actor, annotations, acknowledge_first=True)
    uncovered = {id_ for (id_,) in db.execute(_NOT_COVERED, (ids, approval_id), binary=True)}
    covered = bulk.find(db, [id_ for id_ in ids if id_ not in uncovered])
    untouched = sorted(each for each in covered if each.revision == 0 and each.domain_id == domain_id)
    return Cleared(len(bulk.change_chunk(db, domain_id, untouched, change)), sorted(uncovered), took_any=True)
