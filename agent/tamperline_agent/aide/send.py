"""Sending a report's violations so that each is stored once, however often the command is run or interrupted."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import islice

from tamperline_agent.aide.sent_record import Position, SentRecord
from tamperline_agent.batches import batches
from tamperline_client import ApiError, Spooled
from tamperline_client.call import canonical_json
from tamperline_client.models import IntegrityViolationsReceipt, ReportedViolation
from tamperline_client.report_sender import ReportSender
from tamperline_terminal.errors import CommandError


def report_id(run: str, violations: Sequence[ReportedViolation]) -> str:
    """The same for a report in any wrapping. It covers the violations, since the record only counts them."""
    digest = hashlib.sha256(run.encode())
    for violation in violations:
        digest.update(canonical_json(violation).encode())
    return digest.hexdigest()[:32]


def send(
    sender: ReportSender,
    record: SentRecord,
    id_: str,
    violations: Sequence[ReportedViolation],
    start: Position,
    max_bytes: int,
) -> Iterator[tuple[int, IntegrityViolationsReceipt | None]]:
    """Yields each batch's length and receipt once it is accepted; or no receipt, once it is spooled."""
    done = start.done
    if done < len(violations) and start.max_bytes is None:
        record.save(Position(done, max_bytes))
    for batch in _remaining(violations, start, max_bytes):
        key = f"aide-{id_}-{hashlib.sha256(canonical_json(batch).encode()).hexdigest()[:32]}"
        try:
            outcome = sender.send(batch, key)
        except ApiError as refusal:
            if refusal.status == 413:  # it was not stored, and so may be cut anew
                record.save(Position(done))
            raise
        if outcome is None:
            cause = f"{sender.obstacle}; and {sender.spool_path} cannot be written: {sender.spool_failure}"
            raise CommandError(f"{cause}; {len(violations) - done} findings were not sent, so run this again")
        done += len(batch)
        record.save(Position(done, max_bytes))
        yield len(batch), None if isinstance(outcome, Spooled) else outcome


def _remaining(
    violations: Sequence[ReportedViolation], start: Position, max_bytes: int
) -> Iterator[list[ReportedViolation]]:
    """The first may have been stored without our hearing of it. It is cut as it was then, and so has the same key."""
    first = next(batches(islice(violations, start.done, None), start.max_bytes or max_bytes), None)
    if first:
        yield first
        yield from batches(islice(violations, start.done + len(first), None), max_bytes)
