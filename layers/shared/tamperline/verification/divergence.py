"""What a verifier finds."""

from enum import StrEnum
from hashlib import sha256
from uuid import UUID

from tamperline.chain.entry import ZERO_HASH


class Cause(StrEnum):
    ENTRY_ALTERED = "entry_altered"
    ENTRY_MISSING = "entry_missing"
    CHECKPOINT_MISMATCH = "checkpoint_mismatch"
    EVIDENCE_ALTERED = "evidence_altered"


class Extent(StrEnum):
    """What must be checked to see a divergence again, and so to know that it is gone."""

    ENTRY = "entry"  # its entry alone, with that entry's evidence
    TABLES = "tables"  # the present state
    HISTORY = "history"  # the whole chain, which from this entry on is not what checkpoints or receipts say
    CHAIN = "chain"  # the whole chain


class Divergence(Exception):
    """The first place that is wrong. A hash is zeros where nothing is left to take it from.

    `about` names what is wrong, for a divergence whose `seq` depends on the range that was verified.
    `whose` names a person that it is about. That is shown to the caller, but never logged or published.
    """

    def __init__(
        self,
        cause: Cause,
        seq: int,
        detail: str,
        *,
        expected: bytes | None = None,
        observed: bytes | None = None,
        checkpoint_seq: int | None = None,
        about: str | None = None,
        whose: str | None = None,
        node_id: UUID | None = None,
        extent: Extent = Extent.CHAIN,
    ) -> None:
        super().__init__(detail)
        self.cause, self.seq, self.detail, self.checkpoint_seq = cause, seq, detail, checkpoint_seq
        self.about, self.whose, self.extent = about, whose, extent
        self.node_id = node_id
        self.node_name: str | None = None  # see `host_names`
        self.expected, self.observed = _as_hash(expected), _as_hash(observed)

    def facts(self) -> dict[str, object]:
        host = {"node_id": self.node_id and str(self.node_id), "node_name": self.node_name}
        return {
            "divergent_seq": self.seq,
            "cause": self.cause.value,
            "expected_hash": self.expected.hex(),
            "observed_hash": self.observed.hex(),
            "detail": self.detail,
        } | {name: value for name, value in host.items() if value}


def _as_hash(stored: bytes | None) -> bytes:
    """A tampered column may hold any number of bytes, and the API promises 32."""
    if not stored:
        return ZERO_HASH
    return stored if len(stored) == len(ZERO_HASH) else sha256(stored).digest()
