"""The client, with the calls that it can spool: reports and decisions. Most other methods are inherited."""

import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.fleet.keys import NodeKey
from tamperline_client import days, ledger, models
from tamperline_client.approvals import ApprovalMethods
from tamperline_client.audit import AuditChain
from tamperline_client.call import (
    ENROLMENT,
    HASTY,
    LEDGER,
    LONG_ATTEMPT_SECONDS,
    OPERATOR,
    PUBLIC,
    Call,
    canonical_json,
    json_body,
    refuse_blank,
    report_call,
    segment,
)
from tamperline_client.coverage import CoverageMethods
from tamperline_client.destinations import Destinations
from tamperline_client.errors import ApiError, NotSignedIn, Spooled, TamperlineError, Unreachable
from tamperline_client.fleet import FleetMethods
from tamperline_client.packages import PackageMethods
from tamperline_client.people import PeopleMethods
from tamperline_client.policies import PolicyMethods
from tamperline_client.sources import SourceMethods
from tamperline_client.spool import Spool, SyncResult
from tamperline_client.violations import VIOLATIONS, ViolationMethods

_HEARTBEAT_SECONDS = 2.0


class Client(
    ViolationMethods,
    ApprovalMethods,
    CoverageMethods,
    FleetMethods,
    PackageMethods,
    PeopleMethods,
    PolicyMethods,
    SourceMethods,
):
    """Give it the credentials for the calls that you will make.

    With a `spool`, a report or an action that cannot be delivered is written there and raises `Spooled`. A `url` of
    None stands for a service that is known to be down. `renew_token` is called when the service refuses `token`; if
    it returns a new one, the call goes on with that.
    """

    def __init__(
        self,
        url: str | None,
        token: str | None = None,
        *,
        node_key: str | None = None,
        ledger_token: str | None = None,
        enrolment_token: str | None = None,
        spool: str | PathLike[str] | None = None,
        renew_token: Callable[[], str | None] | None = None,
    ) -> None:
        from tamperline_client.transport import Transport  # httpx is slow to load, and offline commands need none

        key = NodeKey.parse(node_key.strip()) if node_key else None
        if node_key and not key:
            raise TamperlineError("the node key does not have the form nsk_<tag>_<64 characters>")
        self._node_id = key and key.node_id
        credentials = {
            OPERATOR: token,
            LEDGER: ledger_token,
            ENROLMENT: enrolment_token,
            f"node:{self._node_id}": node_key,
        }
        self._transport = Transport(url, credentials, renew_token)
        self._spool = Spool(Path(spool), self._transport.service) if spool else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._transport.http:
            self._transport.http.close()

    def heartbeat(self, *, interval_seconds: int | None = None, version: str | None = None) -> models.HeartbeatReceipt:
        """Say that this node is alive, and how often it will say so. It gives up quickly, and is never spooled."""
        if not self._node_id:
            raise NotSignedIn("a heartbeat needs a node key")
        refuse_blank(version=version)
        call = Call(
            "POST",
            f"/v1/nodes/{self._node_id}/heartbeat",
            json_body(interval_seconds=interval_seconds, binary_version=version),
            credential=f"node:{self._node_id}",
            seconds=_HEARTBEAT_SECONDS,
        )
        return cast("models.HeartbeatReceipt", self._transport.send(call, patience=HASTY).json())

    def leave(self) -> bool:
        """Retire this node, whose key then stops working. False, and nothing changes, unless it is short-lived."""
        if not self._node_id:
            raise NotSignedIn("leaving needs a node key")
        call = Call("POST", f"/v1/nodes/{self._node_id}/retirement", credential=f"node:{self._node_id}")
        return bool(self._transport.json(call)["retired"])

    # Reports and actions: each takes effect once, however often it is retried, and is spooled if need be.

    def report(
        self, violations: Sequence[models.ReportedViolation], *, idempotency_key: str | None = None
    ) -> models.IntegrityViolationsReceipt:
        return cast("models.IntegrityViolationsReceipt", self._deliver(self._report_call(violations, idempotency_key)))

    def _report_call(self, violations: Sequence[models.ReportedViolation], idempotency_key: str | None) -> Call:
        if not self._node_id:
            raise NotSignedIn("reporting needs a node key")
        refuse_blank(idempotency_key=idempotency_key)
        headers = {"X-Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        return report_call(self._node_id, canonical_json({"violations": list(violations)}), headers)

    def decide(
        self,
        action: models.Action,
        violation_id: str,
        reason: str,
        *,
        if_match: str | None = None,
        acknowledge: bool = False,
    ) -> models.IntegrityViolationRow:
        """With `acknowledge`, `resolve` takes an open violation through both steps at once."""
        refuse_blank(if_match=if_match)
        headers = {"X-Idempotency-Key": str(uuid.uuid4())} | ({"If-Match": if_match} if if_match else {})
        path = f"{VIOLATIONS}/{segment(violation_id)}/{segment(action)}"
        call = Call("POST", path, json_body(reason=reason, acknowledge=acknowledge or None), headers=headers)
        return cast("models.IntegrityViolationRow", self._deliver(call))

    def decide_many(
        self,
        action: models.Action,
        reason: str,
        *,
        ids: Sequence[str] | None = None,
        selection: str | None = None,
        acknowledge: bool = False,
        repeats: bool = False,
    ) -> models.BulkResult:
        """Up to 1,000 `ids`, or a group's `selection`. Goes on until it is complete.

        `acknowledge` is as for `decide`. `repeats` also decides on the other reports of the same findings, as the
        selection of a folded group always does.
        """
        refuse_blank(ids=ids, selection=selection)
        options = {"acknowledge": acknowledge or None, "repeats": repeats or None}
        body = json_body(action=action, reason=reason, ids=ids and list(ids), selection=selection, **options)
        return cast(
            "models.BulkResult",
            self._deliver(
                Call(
                    "POST",
                    f"{VIOLATIONS}/bulk",
                    body,
                    headers={"X-Idempotency-Key": str(uuid.uuid4())},
                    seconds=LONG_ATTEMPT_SECONDS,
                )
            ),
        )

    def ledger_action(
        self,
        action: models.LedgerAction,
        finding_id: str,
        *,
        tenant: str,
        project: str | None = None,
        reason_code: str | None = None,
        comment: str | None = None,
        attachments: Sequence[Mapping[str, str]] | None = None,
        actor: Mapping[str, str] | None = None,
        metadata: Mapping[str, Any] | None = None,
        if_match: str | None = None,
    ) -> models.LedgerActionResponse:
        """Each call is a new intent, unless you set `metadata["intent_id"]` yourself. An export is never spooled."""
        fields = {"action": action, "finding_id": finding_id, "reason_code": reason_code, "comment": comment}
        more = {"attachments": attachments, "actor": actor, "metadata": metadata}
        call = ledger.action_call(tenant, fields | more, project=project, if_match=if_match)
        return cast("models.LedgerActionResponse", self._send(call) if action == "export" else self._deliver(call))

    def sync(self, *, reports_only: bool = False) -> SyncResult:
        """Send what is in the spool, in order."""
        only = f"node:{self._node_id}" if reports_only else None
        return self._spool.replay(self._send, only=only) if self._spool else SyncResult()

    def _deliver(self, call: Call) -> Any:
        if not self._spool:
            return self._send(call)
        earlier = self._spool.replay(self._send, only=call.credential)  # what waits must not be overtaken
        for why in earlier.refused:
            warnings.warn(f"a spooled call was refused, and is now in {self._spool.rejects}: {why}", stacklevel=3)
        cause = next(iter(earlier.obstacles), None)
        if cause is None:
            try:
                return self._send(call)
            except Unreachable as outage:
                cause = str(outage)
            except ApiError:
                if earlier.sent:
                    warnings.warn(f"{earlier.sent} spooled calls were sent first, and may have done this", stacklevel=3)
                raise
        self._spool.add(call)
        raise Spooled(
            f"not delivered yet, but kept in {self._spool.path}: {cause}", needs_credential=earlier.needs_credential
        )

    def _send(self, call: Call) -> Any:
        answer = self._transport.json(call)
        while answer.get("complete") is False:  # only bulk transitions say so
            answer = _merged(answer, self._transport.json(call))
        return answer

    # Audit

    def audit(self, domain_id: str) -> AuditChain:
        return AuditChain(self._transport, domain_id.lower(), f"/v1/domains/{segment(domain_id)}/audit")

    def platform_audit(self) -> AuditChain:
        return AuditChain(self._transport, str(PLATFORM_CHAIN), "/v1/platform/audit")

    # Notifications

    def destinations(self, domain_id: str) -> Destinations:
        return Destinations(self._transport, f"/v1/domains/{segment(domain_id)}/destinations")

    def platform_destinations(self) -> Destinations:
        """They are told only of a divergence of the platform's own chain, or of the doctor's."""
        return Destinations(self._transport, "/v1/platform/destinations")

    def notification_status(self, *, domain_id: str | None = None) -> Iterator[models.NotificationStatus]:
        """Whether each Domain's messages get through. Seeing its violations is enough to ask."""
        return self._list("/v1/notification-status", domain_id=domain_id)

    def canary(self, violation_id: str) -> models.Canary:
        """How far a canary of `tamperline doctor` has come in the notify function."""
        return cast("models.Canary", self._get(f"/v1/canaries/{segment(violation_id)}"))

    # The rest

    def outbox_events(self, *, state: str = "parked", event_id: str | None = None) -> Iterator[models.OutboxEvent]:
        return self._list("/v1/outbox/events", state=state, event_id=event_id)

    def replay_events(self, *, event_ids: Sequence[str] | None = None, published_since: str | None = None) -> int:
        """With neither argument, all parked events."""
        refuse_blank(event_ids=event_ids, published_since=published_since)
        body = json_body(event_ids=event_ids, published_since=days.first_instant(published_since))
        call = Call("POST", "/v1/outbox/replay", body, seconds=LONG_ATTEMPT_SECONDS)
        return int(self._transport.json(call)["replayed"])

    def check_health(self) -> None:
        """Raises Unreachable unless the service is healthy."""
        self._transport.send(Call("GET", "/v1/health", credential=PUBLIC))

    def auth_config(self) -> models.AuthConfig:
        return cast("models.AuthConfig", self._transport.json(Call("GET", "/v1/auth/config", credential=PUBLIC)))


def _merged(earlier: dict[str, Any], repeat: dict[str, Any]) -> dict[str, Any]:
    """The repeat of a selection counts what earlier rounds changed as skipped. To the caller they were one call."""
    if "items" in repeat:  # by ids: the key has brought the earlier results along
        return repeat
    skipped = Counter(repeat["skipped"]) - Counter(changed_since=earlier["changed"] - earlier.get("repeats", 0))
    sums = {name: earlier.get(name, 0) + repeat[name] for name in ("changed", "repeats") if name in repeat}
    return repeat | sums | {"skipped": dict(skipped)}
