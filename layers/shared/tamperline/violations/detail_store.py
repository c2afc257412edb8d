"""A violation's details as rows beside it. The violation holds a salted digest of each, and so does the evidence."""

import secrets
from collections.abc import Sequence
from hashlib import sha256
from typing import Any, cast
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.violations import attributes, edits
from tamperline.violations.batch import Batch
from tamperline.violations.details import PARTS, Details
from tamperline.violations.report import Violation

_SALT_BYTES = 16

# For the violation `v`, one row for each part: the digest that is `vouched` for, and the `detail` that is stored.
EACH_PART = """
    (VALUES ('who', v.who_digest), ('lines', v.lines_digest)) AS vouched (part, digest) LEFT JOIN LATERAL (
        SELECT content, sha256(salt || textsend(content)) AS digest, true AS is_stored FROM plexsphere.violation_detail
        WHERE violation_id = v.id AND part = vouched.part OFFSET 0) AS detail ON true
"""
_READ = f"""
    SELECT v.id, each.* FROM plexsphere.node_integrity_violation AS v, LATERAL (
        SELECT part, is_stored, CASE WHEN detail.digest = vouched.digest THEN content END FROM {EACH_PART}
        WHERE vouched.digest IS NOT NULL AND part = ANY(%s)) AS each
    WHERE v.id = ANY(%s)
"""  # noqa: S608


def digest_of(salt: bytes, content: bytes) -> str:
    return sha256(salt + content).hexdigest()


def to_store(batch: Batch, row_ids: Sequence[str], pepper: Pepper) -> tuple[list[Violation], str]:
    """The violations with their digests and edits, and the rows as the SQL function `store_details` takes them."""
    violations, rows = [], []

    def add_row(id_: str, part: str, detail: object) -> str:
        salt, content = secrets.token_bytes(_SALT_BYTES), compact_json(detail)
        rows.append((id_, part, salt.hex(), content.decode()))
        return digest_of(salt, content)

    for id_, violation, (who, lines, *_) in zip(row_ids, batch.violations, batch.details, strict=True):
        edit = None
        if lines and violation.observed_checksum:  # removals are one group as it is
            edit = edits.digest(pepper, batch.node.domain_id, lines, batch.node_name)
        violations.append(
            violation._replace(
                who_digest=add_row(id_, "who", who) if who else None,
                lines_digest=add_row(id_, "lines", lines) if lines else None,
                edit=edit,
            )
        )
    return violations, compact_json(rows).decode()


def read(db: Connection, violation_ids: Sequence[UUID], parts: Sequence[str] = PARTS) -> dict[UUID, Details]:
    """Of those that were reported with any. That a missing row was erased, and not deleted, is for verification."""
    found: dict[UUID, Details] = {}
    for id_, part, is_stored, content in db.execute(_READ, (list(parts), list(violation_ids))):
        so_far = found.get(id_, Details())
        if not is_stored:
            found[id_] = so_far._replace(erased=(*so_far.erased, part))
        elif shown := attributes.shown(content):
            found[id_] = so_far._replace(**cast("dict[str, Any]", {part: shown}))
        else:
            found[id_] = so_far._replace(altered=(*so_far.altered, part))
    return found
