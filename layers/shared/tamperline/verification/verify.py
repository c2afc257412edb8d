"""Verifying a chain, or a stretch of it, in constant memory and within a deadline."""

from dataclasses import dataclass

from psycopg import DataError

from tamperline.chain.entry import ZERO_HASH
from tamperline.checkpoints.store import Epoch, ListedCheckpoint
from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification.claims import archive_check
from tamperline.verification.claims.checkpoint_check import CheckpointCheck
from tamperline.verification.claims.receipt_check import ReceiptCheck
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.entries.removals import RecordedRemovals
from tamperline.verification.entries.seals import Seals
from tamperline.verification.entries.walk import Walk, WalkStart
from tamperline.verification.evidence import alerts, approvals, findings, scans, violations
from tamperline.verification.evidence.packages import check as packages
from tamperline.verification.head import read_head
from tamperline.verification.host_names import name_the_host
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import Stretch
from tamperline.verification.tables import table_check
from tamperline.verification.tables.recorded_facts import LiveFacts

STRIDE = 20_000
STRIDE_WITH_EVIDENCE = 2048  # the deadline is looked at between strides, and each entry may stand for 128 rows


@dataclass
class Verdict:
    epoch: Epoch
    first: int
    last: int  # the last entry that was found sound; `first - 1` if none
    last_hash: bytes = ZERO_HASH  # as computed here, not as stored
    complete: bool = True  # false if time ran out
    top: int = 0  # the highest stored entry when it began. The caller chooses `first`, so `last` may lie beyond.
    at_top: bool = False
    covers_tail: bool = False  # it also asked whether entries are missing after the top
    sealed_from: int = 1
    checkpoint: ListedCheckpoint | None = None  # the latest that the stretch was found to match
    divergence: Divergence | None = None


def verify(
    db: Connection,
    anchors: ChainAnchors,
    seconds_left: Clock,
    *,
    first: int = 1,
    last: int | None = None,
    with_evidence: bool = False,
    with_present_state: bool = False,
) -> Verdict:
    """Gives the earliest divergence, and always makes some progress.

    Entries appended after it has begun are left for the next time. The present state, which is the tables and then
    the alerts, is checked if it gets to the top. Alerts come last, since a lost one cannot be put back.
    """
    verdict = Verdict(anchors.epoch, first, first - 1)
    found = _first_divergence(
        db, anchors, verdict, last, violations.OptionalRules() if with_evidence else None, seconds_left
    )
    # Each kind of check runs over a whole stride before the next, so an earlier divergence may lie in the same one.
    while found and found.seq > verdict.last + 1:
        rules = violations.OptionalRules(triage_state=found.cause is Cause.EVIDENCE_ALTERED, insertions=False)
        before = Verdict(anchors.epoch, verdict.last + 1, verdict.last)
        end = min(found.seq - 1, verdict.last + (STRIDE_WITH_EVIDENCE if with_evidence else STRIDE))
        earlier = _first_divergence(db, anchors, before, end, rules if with_evidence else None, seconds_left)
        if earlier is None or earlier.about or earlier.seq >= found.seq:
            break
        found = earlier
    if with_present_state and verdict.at_top and not found:
        try:
            table_check.check_live(db, LiveFacts.load(db, anchors), verdict.top)
            alerts.check(db, anchors, verdict.top)
        except Divergence as divergence:
            found = divergence
    if found:
        name_the_host(db, anchors.chain_id, found)
        verdict.divergence, verdict.complete = found, True
    return verdict


def _first_divergence(
    db: Connection,
    anchors: ChainAnchors,
    verdict: Verdict,
    last: int | None,
    rules: violations.OptionalRules | None,
    seconds_left: Clock,
) -> Divergence | None:
    try:
        _check_range(db, anchors, verdict, last, rules, seconds_left)
    except Divergence as divergence:
        return divergence
    except DataError:  # nothing that we store can make our own queries fail so
        detail = "a row from this entry on, or of its evidence, cannot be read"
        return Divergence(Cause.ENTRY_ALTERED, verdict.last + 1, detail, about="unreadable")
    return None


def _check_range(
    db: Connection,
    anchors: ChainAnchors,
    verdict: Verdict,
    last: int | None,
    rules: violations.OptionalRules | None,
    seconds_left: Clock,
) -> None:
    chain_id, first = anchors.chain_id, verdict.first
    head = read_head(db, chain_id)
    end = head.top if last is None else min(last, head.top)
    if first == 1 and head.has_unnumbered_entries:
        raise Divergence(Cause.ENTRY_ALTERED, 1, "there is an entry outside the numbering")
    before_first = min(first - 1, head.top)
    seals = Seals(db, anchors)
    verdict.top, verdict.sealed_from = head.top, seals.first
    removals = RecordedRemovals(db, chain_id, seals)
    walk = Walk(db, chain_id, seals, removals, after=WalkStart.read(db, chain_id, before_first), max_lag=head.max_lag)
    checkpoints = CheckpointCheck(db, anchors.checkpoints, verdict.epoch, before_first + 1, seconds_left)
    receipts = ReceiptCheck(anchors.receipts, before_first + 1)
    has_packages = bool(rules) and packages.are_in_use(db, chain_id)
    package_check = packages.PackageCheck(db, anchors, removals) if has_packages else None
    scan_check = scans.ScanCheck(db, anchors, removals) if rules else None
    copies_checked = verdict.last
    while verdict.last < end and verdict.complete:
        start, stop = verdict.last + 1, min(verdict.last + (STRIDE_WITH_EVIDENCE if rules else STRIDE), end)
        if rules:
            stop = approvals.end_of_stride(db, Stretch(chain_id, start, stop))
        hashes = walk.advance(start, stop)
        for check in (package_check, scan_check):  # each ends the stride early if time runs out
            stop = check.advance(Stretch(chain_id, start, stop), seconds_left) if check else stop
            del hashes[stop - start + 1 :]
        checkpoints.compare_range(start, hashes)
        receipts.compare_range(start, hashes)
        if rules:
            violations.check(db, chain_id, removals, start, stop, at_top=stop == head.top, rules=rules)
        if rules and rules.insertions:
            _check_other_rows(db, anchors, seals, Stretch(chain_id, start, stop), has_packages, at_top=stop == head.top)
        verdict.complete = stop == end or (seconds_left() > 0 and hashes[-1] == walk.hash)
        if stop == end or not verdict.complete or stop - copies_checked >= STRIDE:  # a call to S3, so not every time
            archive_check.check_records(db, anchors.checkpoints.bucket, chain_id, copies_checked + 1, stop)
            copies_checked = stop
        verdict.last, verdict.last_hash, verdict.checkpoint = stop, hashes[-1], checkpoints.matched

    # A range that reaches past the stored entries asks about the tail too.
    verdict.at_top = verdict.complete and end == head.top
    if verdict.at_top and (last is None or last > head.top or (head.length or 0) <= head.top):
        head.check(walk.hash)
    verdict.covers_tail = verdict.at_top and (last is None or last > head.top)
    checkpoints.finish(verdict.last, at_top=verdict.covers_tail)
    if verdict.covers_tail:
        receipts.require_none_after(head.top)


def _check_other_rows(
    db: Connection, anchors: ChainAnchors, seals: Seals, stretch: Stretch, has_packages: bool, *, at_top: bool
) -> None:
    """A row without an entry is found by its date, so a stretch that fails is checked again in short pieces.

    The divergence is then placed near that date, where the job can look for it again without a pass over the chain.
    """
    try:
        findings.check(db, stretch, at_top=at_top)
        approvals.check_for_insertions(db, stretch, at_top=at_top)
        table_check.check_ended(db, anchors, seals, stretch, at_top=at_top)
        if at_top:
            scans.check_for_insertions(db, stretch)
        if has_packages:
            packages.check_for_insertions(db, stretch, at_top=at_top)
    except Divergence:
        if len(pieces := stretch.pieces(violations.ENTRIES_PER_PIECE)) > 1:
            for piece in pieces:
                _check_other_rows(db, anchors, seals, piece, has_packages, at_top=at_top and piece.last == stretch.last)
        raise
