"""One audit chain."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Unpack, cast

from tamperline_client import days, models
from tamperline_client.call import LONG_ATTEMPT_SECONDS, Call, canonical_json, segment
from tamperline_client.errors import TamperlineError

if TYPE_CHECKING:
    from tamperline_client.transport import Transport


class AuditChain:
    """Made by `Client.audit` and `Client.platform_audit`."""

    def __init__(self, transport: "Transport", chain_id: str, prefix: str) -> None:
        self.id = chain_id
        self._transport, self._prefix = transport, prefix

    def entries(
        self,
        *,
        since: str | None = None,
        until: str | None = None,
        newest_first: bool = False,
        **filters: Unpack[models.AuditFilter],
    ) -> Iterator[models.AuditEntry]:
        query = {**filters, "from": days.first_instant(since), "to": days.last_instant(until), "limit": 200}
        query["order"] = "desc" if newest_first else None
        return self._transport.items(Call("GET", f"{self._prefix}/entries", query=query))

    def entry(self, seq: int) -> models.AuditEntryProof:
        return cast("models.AuditEntryProof", self._get(f"entries/{segment(seq)}"))

    def proofs(self) -> Iterator[models.AuditEntryProof]:
        """Every entry with its proof, from the first."""
        return self._transport.items(Call("GET", f"{self._prefix}/export", query={"limit": 1000}))

    def verify(
        self,
        *,
        from_seq: int | None = None,
        to_seq: int | None = None,
        evidence: bool = False,
        progress: Callable[[int], object] | None = None,
    ) -> models.AuditChainVerifyResult:
        """Goes on through `complete: false`, and gives one verdict for the whole range. Divergence is no error."""
        first = from_seq
        reached: dict[str, Any] = {}
        while True:
            body = {"from_seq": first, "to_seq": to_seq, "evidence": evidence}
            verdict = self._post("verify", {name: value for name, value in body.items() if value is not None})
            if verdict["complete"] or not verdict["ok"]:
                whole = (reached if verdict["ok"] else {}) | verdict | {"segment_from": from_seq or 1}
                return cast("models.AuditChainVerifyResult", whole)
            if verdict["segment_to"] < verdict["segment_from"]:
                raise TamperlineError("verification makes no progress")
            first, reached = verdict["segment_to"] + 1, reached | verdict
            if progress:
                progress(verdict["segment_to"])

    def checkpoint(self) -> models.Checkpoint:
        """Verify the chain and sign its head."""
        return cast("models.Checkpoint", self._post("checkpoints", {}))

    def checkpoints(self) -> Iterator[models.Checkpoint]:
        """Those of the present epoch, shortest first."""
        return self._transport.items(Call("GET", f"{self._prefix}/checkpoints", seconds=LONG_ATTEMPT_SECONDS))

    def latest_checkpoint(self) -> models.Checkpoint | None:
        """Unlike `checkpoint`, this has nothing signed."""
        return cast("models.Checkpoint | None", self._get("checkpoints", limit=1).get("latest"))

    def restores(self) -> list[models.Checkpoint]:
        return list(self._get("checkpoints", limit=1).get("restores", ()))

    def erase(self, identity_id: str) -> models.AuditEraseIdentityResponse:
        return cast("models.AuditEraseIdentityResponse", self._post("erase-identity", {"identity_id": identity_id}))

    def erase_details(
        self, *, account: str | None = None, violation_id: str | None = None
    ) -> models.AuditEraseDetailsResponse:
        """In a Domain: every `who` and all `lines` that name an account on the hosts, or those of one violation."""
        body = {"account": account, "violation_id": violation_id}
        return cast("models.AuditEraseDetailsResponse", self._post("erase-details", body))

    def accept_restore(self, reason: str) -> models.Checkpoint:
        """Revokes again what the restore brought back. Read the answer's `to_review`, if it has one."""
        return cast("models.Checkpoint", self._post("restore", {"reason": reason}))

    def _get(self, path: str, **query: object) -> Any:
        return self._transport.json(Call("GET", f"{self._prefix}/{path}", query=query))

    def _post(self, path: str, body: object) -> Any:
        call = Call("POST", f"{self._prefix}/{path}", canonical_json(body), seconds=LONG_ATTEMPT_SECONDS)
        return self._transport.json(call)
