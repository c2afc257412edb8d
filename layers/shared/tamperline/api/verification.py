"""Verifying a chain, its checkpoints, and restores."""

from typing import Annotated, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from tamperline.api.answers import Answer, Base64, Hash, Int64, Time, Uuid
from tamperline.api.bodies import Body
from tamperline.api.schema import Checked, Documented, one_of
from tamperline.chain.reader import MAX_SEQ
from tamperline.text import storable, trimmed
from tamperline.verification.divergence import Cause

MAX_RESTORE_REASON = 300  # escaped, it must still fit the 4,096 bytes that KMS signs
# 0 is "not given", as generated clients send it. The format says the maximum, which a float could not.
Seq = Annotated[int, Field(ge=0, le=MAX_SEQ), Documented(format="int64", maximum=None)]


def _restore_reason(text: str) -> str:
    if not 0 < len(trimmed(text)) <= MAX_RESTORE_REASON:
        raise ValueError(f"must have 1 to {MAX_RESTORE_REASON} characters")
    return storable(trimmed(text))


class AuditChainVerifyRequest(Body):
    may_be_absent = True

    from_seq: Seq | None = None
    to_seq: Seq | None = None
    evidence: bool | None = None


class RestoreRequest(Body):
    reason: Annotated[str, Checked(_restore_reason, minLength=1, maxLength=MAX_RESTORE_REASON)]


class AcceptedRestore(Answer):
    reason: str
    agreed_length: Int64
    superseded_length: Int64


class RestoreNote(TypedDict):
    code: str
    """A list has up to 50 notes with one code, and then one that counts the rest."""
    text: str
    object: NotRequired[str]
    """As the chain names it, such as `node:<id>`."""


class Checkpoint(Answer):
    valid: bool
    """False for a forged or hidden one, which has only what its name claims."""
    length: Int64
    head_hash: Hash
    chain_id: Uuid | None = None
    epoch: int | None = None
    signed_at: Time | None = None
    restore: AcceptedRestore | None = None
    statement: Base64 | None = None
    signature: Base64 | None = None
    revoked_again: list[RestoreNote] | None = None
    """Of a restore, and not signed. What it had brought back, and is revoked again. Absent if empty."""
    to_review: list[RestoreNote] | None = None
    """Of a restore, and not signed. What is not known, or was not done again. Absent if empty."""


class CheckpointList(Answer):
    items: list[Checkpoint]
    next_cursor: str | None = None
    public_key: str
    """PEM."""
    latest: Checkpoint | None = None
    restores: list[Checkpoint] | None = None


class AuditChainVerifyResult(Answer):
    ok: bool
    segment_from: Int64
    segment_to: Int64
    complete: bool
    """False if time ran out; go on from segment_to + 1."""
    checkpoint_seq: Int64 | None = None
    divergent_seq: Int64 | None = None
    cause: Annotated[str, one_of(cause.value for cause in Cause)] | None = None
    expected_hash: Hash | None = None
    observed_hash: Hash | None = None
    detail: str | None = None
    node_id: Uuid | None = None
    node_name: str | None = None
    subject: str | None = None
    """For a grant that is not as recorded, who holds it."""
    restores: list[Checkpoint] | None = None
