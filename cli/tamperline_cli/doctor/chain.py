"""The canary's entry on the doctor's chain: that the service signs it unasked, and that the chain verifies."""

import base64
import json
from dataclasses import dataclass
from functools import cached_property

from tamperline.chain.entry import link
from tamperline.checkpoints.statement import Checkpoint, Signed
from tamperline_cli.audit import export_file
from tamperline_cli.doctor.canary_report import DOMAIN_ID, NODE_ID
from tamperline_cli.doctor.deadline import Deadline
from tamperline_cli.doctor.results import Failed, NotChecked, asking
from tamperline_client import AuditChain, Client, models

_RESPOND = "see the guide Respond to a divergence"


@dataclass
class ChainChecks:
    api: Client

    def checkpoint(self, violation: models.IntegrityViolationDetail, deadline: Deadline) -> str:
        """It never asks for one, since that would prove nothing of the receipts and their queue."""
        with asking("audit", "could not read the chain or its checkpoints"):
            seq = self._seq_of(violation)
            for _ in deadline.polls():
                if (latest := self._chain.latest_checkpoint()) and latest["length"] >= seq:
                    self._require_leads_to(seq, self._signed(latest))
                    return f"the service signed entry {seq} by itself, and the signature fits its public key"
        try:
            is_divergent = not self._verdict["ok"] and self._verdict.get("cause") != "evidence_altered"
        except (Failed, NotChecked):
            is_divergent = False
        if is_divergent:
            raise NotChecked("a chain that does not verify gets none")
        raise Failed(
            f"entry {seq} was not signed {deadline.within}; read the audit function's log,"
            " and if that is silent, look at CommitTopic and ReceiptQueue"
        )

    def verification(self) -> str:
        verdict = self._verdict
        if not verdict["ok"]:
            raise Failed(f"{verdict['cause']} at entry {verdict['divergent_seq']}: {verdict['detail']}; {_RESPOND}")
        return f"entries 1 to {verdict['segment_to']} of the doctor's chain and their evidence are sound"

    @property
    def _chain(self) -> AuditChain:
        return self.api.audit(DOMAIN_ID)

    @cached_property
    def _verdict(self) -> models.AuditChainVerifyResult:
        with asking("audit", "it did not run"):
            return self._chain.verify(evidence=True)

    def _seq_of(self, violation: models.IntegrityViolationDetail) -> int:
        at = violation["detected_at"]
        for entry in self._chain.entries(object_type="node", object_id=NODE_ID, since=at, until=at):
            try:
                if json.loads(self._hashed(entry["seq"])[1])["evidence_id"] == violation["batch_id"]:
                    return entry["seq"]
            except (ValueError, TypeError, LookupError):
                continue
        raise Failed(f"the canary has no entry on the chain; {_RESPOND}")

    def _signed(self, listed: models.Checkpoint) -> Checkpoint:
        key, signed = export_file.load_key(self.api.signing_key().encode()), Signed.from_wire(listed)
        checkpoint = signed and signed.verify(key)
        if not checkpoint or (checkpoint.chain, checkpoint.length) != (DOMAIN_ID, listed["length"]):
            raise Failed(f"the checkpoint of entry {listed['length']} does not fit the public key; {_RESPOND}")
        return checkpoint

    def _require_leads_to(self, seq: int, checkpoint: Checkpoint) -> None:
        head = link(*self._hashed(seq))
        for later in range(seq + 1, checkpoint.length + 1):
            head = link(head, self._hashed(later)[1])
        if head.hex() != checkpoint.head_hash:
            raise Failed(f"entry {seq} does not lead to the hash that was signed; {_RESPOND}")

    def _hashed(self, seq: int) -> tuple[bytes, bytes]:
        proof = self._chain.entry(seq)["proof"]
        return bytes.fromhex(proof["prev_hash"]), base64.b64decode(proof["canonical_bytes"])
