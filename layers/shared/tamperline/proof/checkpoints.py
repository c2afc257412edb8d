"""Signing a chain's head, and carrying on after a restore."""

from itertools import islice
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection
from tamperline.errors import Outage, Refusal
from tamperline.proof.head import read_head, stored_hashes
from tamperline.proof.statement import Checkpoint, Restore
from tamperline.proof.vault import Epoch, Opened, Vault
from tamperline.proof.verify import Verdict, verify
from tamperline.times import Clock, format_time, now

RESTORE = "audit.restore"
_LOOK_BACK = 50_000  # entries before the top in which to look for the last checkpoint that still holds


def verify_for_signing(db: Connection, vault: Vault, epoch: Epoch, verified: int, seconds_left: Clock) -> Verdict:
    """The whole chain if half the time allows it; else as much as that, and all that follows `verified`."""
    half = seconds_left() / 2
    verdict = verify(db, vault, epoch, lambda: seconds_left() - half)
    if not verdict.complete:
        verdict = verify(db, vault, epoch, seconds_left, first=max(verified, verdict.last))
    return verdict


def sign(vault: Vault, verdict: Verdict, restore: Restore | None = None) -> Opened:
    """Signs the hash that the walk computed, so nothing can be slipped in between the two."""
    _require_sound(verdict)
    epoch = verdict.epoch
    return vault.sign(
        Checkpoint(
            str(epoch.chain_id), epoch.number, verdict.last, verdict.last_hash.hex(), format_time(now()), restore
        )
    )


def _require_sound(verdict: Verdict) -> None:
    if divergence := verdict.divergence:
        raise Refusal("chain_divergent", f"at entry {divergence.seq}, {divergence.detail}")
    if not verdict.at_top or verdict.last < verdict.first:
        raise Outage("the chain could not be verified to its end in time")


def accept_restore(
    db: Connection, vault: Vault, chain_id: UUID, reason: str, *, actor: Actor, seconds_left: Clock
) -> Opened:
    """Begin a new epoch, in which the old checkpoints no longer bind. The chain must still be sound in itself."""
    old = vault.epoch(chain_id)
    start = max(read_head(db, chain_id).top - _LOOK_BACK, 1)
    agreed, superseded = _survey(db, vault, old, start)
    new = old.following()
    while any(vault.claims(new)):  # whatever lies there already cannot be removed
        new = new.following()
    verdict = verify_for_signing(db, vault, new, agreed or start, seconds_left)
    _require_sound(verdict)
    counters = {"epoch": new.number, "agreed_length": agreed, "superseded_length": superseded}
    with db.transaction():
        writer.append(db, Entry(chain_id, RESTORE, f"audit-archive:{chain_id}", counters=counters), actor)
    verdict = verify(db, vault, new, seconds_left, first=verdict.last)
    return sign(vault, verdict, Restore(reason, agreed, superseded, old.strays))


def _survey(db: Connection, vault: Vault, epoch: Epoch, start: int) -> tuple[int, int]:
    """The length of the longest checkpoint that still matches, and of the longest there is."""
    agreed = longest = 0
    claims = vault.claims(epoch, start)
    while chunk := list(islice(claims, 1000)):
        stored = stored_hashes(db, epoch.chain_id, [claim.length for claim in chunk])
        agreed = max([agreed, *(claim.length for claim in chunk if stored.get(claim.length) == claim.head_hash)])
        longest = max([longest, *(claim.length for claim in chunk)])
    return agreed, longest
