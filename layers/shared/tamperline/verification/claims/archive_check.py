"""Comparing the database with the copies of its entries in the locked bucket."""

import json
from collections.abc import Iterator
from itertools import takewhile
from uuid import UUID

from tamperline.checkpoints import archive
from tamperline.checkpoints.bucket import LockedBucket
from tamperline.checkpoints.store import Epoch
from tamperline.db.connection import Connection
from tamperline.db.formatting import time_text
from tamperline.times import Clock
from tamperline.verification.claims.comparer import BareClaim, Comparison, against_stored
from tamperline.verification.divergence import Cause, Divergence


def check_records(db: Connection, bucket: LockedBucket, chain_id: UUID, first: int, last: int) -> None:
    """What the API says of these entries' copies must be true."""
    rows = db.execute(
        f"""
        SELECT first_seq, last_seq, {time_text("archived_at")}, archive_etag FROM plexsphere.audit_archive
        WHERE chain_id = %(chain_id)s AND last_seq >= %(first)s AND last_seq <= coalesce(
            (SELECT min(last_seq) FROM plexsphere.audit_archive WHERE chain_id = %(chain_id)s AND last_seq >= %(last)s),
            %(last)s)
        ORDER BY last_seq
        """,  # noqa: S608
        {"chain_id": chain_id, "first": first, "last": last},
    ).fetchall()
    if not rows:
        return
    prefix = archive.prefix(chain_id)
    listing = bucket.versions(prefix, after=f"{rows[0][1]:020}", page_size=min(len(rows) + 10, 1000))
    end = f"{prefix}{rows[-1][1] + 1:020}"
    stored = {(version.key, version.etag) for version in takewhile(lambda version: version.key < end, listing)}
    covered = first - 1
    for first_seq, last_seq, at, etag in rows:
        if not etag or (prefix + archive.object_name(first_seq, last_seq, at), etag) not in stored:
            detail = "the entry was changed: the archive holds no such copy of it as the database says"
            raise Divergence(
                Cause.ENTRY_ALTERED, min(max(first_seq or 1, first), last), detail, about=f"copy:{last_seq}"
            )
        if first_seq > covered + 1:
            detail = "the entry was changed: the record of its copy is gone"
            raise Divergence(Cause.ENTRY_ALTERED, covered + 1, detail, about=f"copy before:{first_seq}")
        covered = last_seq


def start_of_rewrite(
    db: Connection, bucket: LockedBucket, epoch: Epoch, sound: int, up_to: int, seconds_left: Clock
) -> Comparison[BareClaim] | None:
    """The first entry after entry `sound` that differs from its copy. None unless all before it have copies."""
    for copies in _claims_of_copies(bucket, epoch, sound, up_to, seconds_left):
        for comparison in against_stored(db, epoch.chain_id, [each for each in copies if each.seq > sound]):
            if not comparison.holds:
                return comparison if comparison.claim.seq == sound + 1 else None
            sound = comparison.claim.seq
    return None


def _claims_of_copies(
    bucket: LockedBucket, epoch: Epoch, after: int, up_to: int, seconds_left: Clock
) -> Iterator[list[BareClaim]]:
    """Object by object, for as long as time allows. A damaged object claims nothing."""
    prefix, restores = archive.prefix(epoch.chain_id), [each.checkpoint for each in epoch.restores]
    for version in bucket.versions(prefix, after=f"{after + 1:020}"):
        name = archive.NAME.fullmatch(version.key.removeprefix(prefix))
        if not name or not version.etag:
            continue
        if int(name[2]) > up_to or seconds_left() < 0:
            return
        # A copy from before a restore is of this chain only as far as the two agreed.
        valid = min(
            [up_to, *(each.restore.agreed_length for each in restores if each.restore and name[3] < each.signed_at)]
        )
        try:
            lines = map(json.loads, bucket.read(version, at_most=archive.MAX_BYTES).splitlines())
            copied = {
                int(each["seq"]): bytes.fromhex(each["entry_hash"]) for each in lines if after < each["seq"] <= valid
            }
        except (ValueError, TypeError, LookupError, RecursionError):
            continue
        yield [BareClaim(*each) for each in sorted(copied.items())]
