"""How far each chain has been checked. It is in S3: in the database, its owner could steer the job round a spot."""

from dataclasses import asdict, dataclass, field, fields
from uuid import UUID

from tamperline.checkpoints.store import Epoch
from tamperline.state_bucket import Document, StateBucket


@dataclass
class Progress:
    """Stored under these names. Losing it costs only time: the job starts from the first entry again."""

    epoch: int
    verified: int = 0  # the last entry found sound; a divergence winds it back
    signed: int = 0  # the length of the last checkpoint
    signed_at: float = 0
    swept: int = 0  # what `verified` was after the last scheduled run
    rewalk_from: int = 1  # the next old entry to recheck
    rewalk_to: int = 0  # where this lap ends: the top when it began, since the top of a busy chain keeps moving
    alerts_checked: int = 0  # the reports up to this entry have had their alerts published,
    alerts_unsent: list[int] = field(default_factory=list)  # except for these
    inventories_checked: int = 0  # the inventories up to this entry need no other verdict,
    inventories_unsettled: list[int] = field(default_factory=list)  # except for these


class ProgressStore:
    def __init__(self, bucket: StateBucket) -> None:
        self._bucket = bucket

    def of(self, epoch: Epoch) -> Progress:
        stored = self._bucket.get(f"chains/{epoch.chain_id}.json")
        if stored.get("epoch") != epoch.number:
            return Progress(epoch.number)
        return Progress(**{each.name: stored[each.name] for each in fields(Progress) if each.name in stored})

    def save(self, chain_id: UUID, before: Progress, after: Progress) -> None:
        """Store what has changed. The schedule and the queue may work on one chain at the same time."""
        was = asdict(before)
        changed = {name: value for name, value in asdict(after).items() if value != was[name]}

        def merge(stored: Document) -> Document:
            if stored.get("epoch", 0) > after.epoch:
                return stored
            current = was | stored if stored.get("epoch") == after.epoch else was
            both = (current["verified"], after.verified)
            return current | changed | {"verified": min(both) if min(both) < before.verified else max(both)}

        if changed:
            self._bucket.update(f"chains/{chain_id}.json", merge)

    def in_turn(self, task: str, chains: set[UUID]) -> list[UUID]:
        """All chains, beginning after the one that had the last turn at `task`."""
        last = self._bucket.get(f"turns/{task}.json").get("last", "")
        return sorted(chains, key=lambda chain_id: (str(chain_id) <= last, chain_id))

    def had_turn(self, task: str, chain_id: UUID) -> None:
        self._bucket.update(f"turns/{task}.json", lambda _: {"last": str(chain_id)})
