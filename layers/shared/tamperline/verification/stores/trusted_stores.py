"""All that a chain is held against. None of it is in the database."""

from dataclasses import dataclass, field
from uuid import UUID

from tamperline.chain.pepper import PepperSettings, load_pepper
from tamperline.chain.pseudonyms import Pepper
from tamperline.checkpoints.store import CheckpointSettings, CheckpointStore, Epoch
from tamperline.state_bucket import StateBucket
from tamperline.verification.stores.incident import IncidentStore
from tamperline.verification.stores.progress import Progress, ProgressStore
from tamperline.verification.stores.receipts import ReceiptStore, StoredReceipt


class TrustedStoreSettings(CheckpointSettings, PepperSettings):
    progress_bucket: str


@dataclass(frozen=True)
class ChainAnchors:
    """What the trusted stores hold for one chain, as of a moment before the database is read."""

    checkpoints: CheckpointStore
    state: StateBucket
    pepper: Pepper
    epoch: Epoch
    progress: Progress
    receipts: list[StoredReceipt] = field(default_factory=list)

    @property
    def chain_id(self) -> UUID:
        return self.epoch.chain_id


class TrustedStores:
    def __init__(self, settings: TrustedStoreSettings) -> None:
        self.checkpoints = CheckpointStore(settings)
        self.state = state = StateBucket(settings.progress_bucket)
        self.progress = ProgressStore(state)
        self.receipts = ReceiptStore(state)
        self.incidents = IncidentStore(state)
        self._pepper_secret = settings.pepper_secret

    def anchors_of(self, chain_id: UUID) -> ChainAnchors:
        receipts = self.receipts.of(chain_id)  # first, so that none gives way to a checkpoint that is then missed
        epoch = self.checkpoints.epoch(chain_id)
        binding = [each for each in receipts if each.at >= epoch.began_at]
        pepper = load_pepper(self._pepper_secret)
        return ChainAnchors(self.checkpoints, self.state, pepper, epoch, self.progress.of(epoch), binding)
