"""The proof of one violation, which is passed on as it was signed, and the key that checks it."""

from typing import Annotated, Literal

from typing_extensions import TypedDict

from tamperline.api.answers import Answer, Base64, Hash
from tamperline.api.schema import Documented
from tamperline.proofs.proof_records import MAX_STEPS


class SigningKey(Answer):
    public_key: str
    """PEM."""


class SignedStatement(TypedDict):
    statement: Base64
    signature: Base64


class ProofRecord(TypedDict):
    entry: str
    """The entry's canonical bytes."""
    evidence: str
    """The evidence bytes whose digest the entry holds."""


class ProofLink(TypedDict):
    prev_hash: Hash
    digests: Base64
    checkpoint: SignedStatement


class ViolationProof(Answer):
    format: Literal["tamperline.proof.v1"]
    report: ProofRecord
    history: Annotated[list[ProofRecord], Documented(maxItems=MAX_STEPS)]
    links: list[ProofLink]
    restores: list[SignedStatement]
    public_key: str
    """PEM. It only names the key; verify with a copy from elsewhere."""
    statement: Base64
    signature: Base64
