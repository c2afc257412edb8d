"""The client's methods for approvals: digests that a Domain knows to be good."""

from collections.abc import Iterator, Sequence
from typing import Any, Unpack, cast

from tamperline_client import days, models
from tamperline_client.call import LONG_ATTEMPT_SECONDS, Call, json_body, refuse_blank, segment
from tamperline_client.methods import Methods


class ApprovalMethods(Methods):
    def approve(
        self,
        domain_id: str,
        artifacts: Sequence[models.ApprovedArtifact],
        *,
        reason: str,
        expires_at: str | None = None,
        never_expires: bool = False,
        any_path: bool = False,
    ) -> models.Approval:
        """Up to 25,000 artifacts, in 4 MiB. If the same approval is in force already, that one is returned.

        It ends after 30 days, unless you give `expires_at` or `never_expires`. An artifact without an `artifact_id`
        is refused, unless you give `any_path`.
        """
        switches = {"never_expires": never_expires, "any_path": any_path}
        return cast("models.Approval", self._post_approval(domain_id, artifacts, reason, expires_at, switches))

    def preview_approval(
        self,
        domain_id: str,
        artifacts: Sequence[models.ApprovedArtifact],
        *,
        reason: str,
        expires_at: str | None = None,
        never_expires: bool = False,
        any_path: bool = False,
    ) -> models.ApprovalPreview:
        """What `approve` would clear. It stores nothing, and needs no step-up."""
        switches = {"never_expires": never_expires, "any_path": any_path, "dry_run": True}
        return cast("models.ApprovalPreview", self._post_approval(domain_id, artifacts, reason, expires_at, switches))

    def approve_package(self, domain_id: str, approval_id: str, manifest: str) -> models.ApprovedPackage:
        """Makes the approval a source of a .deb that it lists. `manifest` is compressed with zlib, in base64."""
        path = f"{_approvals(domain_id)}/{segment(approval_id)}/packages"
        call = Call("POST", path, json_body(manifest=manifest), seconds=LONG_ATTEMPT_SECONDS)
        return cast("models.ApprovedPackage", self._transport.json(call))

    def approvals(self, domain_id: str, **filters: Unpack[models.ApprovalFilter]) -> Iterator[models.Approval]:
        """Newest first. `search` is a part of a reason or of a path, the start of a digest, or a handle."""
        return self._list(_approvals(domain_id), **filters)

    def approval(self, domain_id: str, approval_id: str) -> models.Approval:
        call = Call("GET", f"{_approvals(domain_id)}/{segment(approval_id)}", seconds=LONG_ATTEMPT_SECONDS)
        return cast("models.Approval", self._transport.json(call))

    def approved_artifacts(self, domain_id: str, approval_id: str) -> Iterator[models.ApprovedArtifact]:
        """Checksums are in base64."""
        path = f"{_approvals(domain_id)}/{segment(approval_id)}/artifacts"
        return self._transport.items(Call("GET", path, query={"limit": 1000}))

    def withdraw_approval(self, domain_id: str, approval_id: str) -> tuple[models.Approval, bool]:
        """The approval, and False if it was withdrawn already. What it has cleared stays resolved."""
        call = Call("DELETE", f"{_approvals(domain_id)}/{segment(approval_id)}", seconds=LONG_ATTEMPT_SECONDS)
        response = self._transport.send(call)
        return response.json(), response.headers["x-changed"] == "true"

    def _post_approval(
        self,
        domain_id: str,
        artifacts: Sequence[models.ApprovedArtifact],
        reason: str,
        expires_at: str | None,
        switches: dict[str, bool],
    ) -> Any:
        refuse_blank(artifacts=artifacts, expires_at=expires_at)
        chosen = {name: True for name, is_on in switches.items() if is_on}
        body = json_body(reason=reason, expires_at=days.last_instant(expires_at), **chosen, artifacts=list(artifacts))
        return self._transport.json(Call("POST", _approvals(domain_id), body, seconds=LONG_ATTEMPT_SECONDS))


def _approvals(domain_id: str) -> str:
    return f"/v1/domains/{segment(domain_id)}/approvals"
