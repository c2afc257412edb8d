"""The client's methods for a Domain's policy: what its hosts must watch."""

from collections.abc import Iterator
from typing import Literal, cast

from tamperline_client import models
from tamperline_client.call import LONG_ATTEMPT_SECONDS, Call, json_body, refuse_blank, segment
from tamperline_client.methods import Methods


class PolicyMethods(Methods):
    def policy(self, domain_id: str, *, version: int | None = None, node_id: str | None = None) -> models.DomainPolicy:
        """The one in force, unless you name a version. 0 is the starting policy. `node_id` adds what that node gets."""
        call = Call("GET", _policy(domain_id), query={"version": version, "node_id": node_id})
        return cast("models.DomainPolicy", self._transport.json(call))

    def policy_history(self, domain_id: str) -> Iterator[models.DomainPolicy]:
        """The latest first."""
        return self._list(f"{_policy(domain_id)}/versions")

    def set_policy(
        self, domain_id: str, text: str, *, base_version: int | None = None, dry_run: bool = False
    ) -> models.PolicyChange:
        """With `base_version`, it fails with `policy_changed` if another version is in force."""
        body = json_body(text=text, base_version=base_version, dry_run=dry_run)
        return self._change_policy("PUT", _policy(domain_id), body)

    def exclude_from_policy(
        self,
        domain_id: str,
        path: str,
        *,
        hosts: str | None = None,
        only: Literal["plain", "folder"] | None = None,
        dry_run: bool = False,
    ) -> models.PolicyChange:
        """Adds one exclusion to the policy in force. No character of `path` is special."""
        refuse_blank(hosts=hosts)
        body = json_body(path=path, hosts=hosts, only=only, dry_run=dry_run)
        return self._change_policy("POST", f"{_policy(domain_id)}/exclusions", body)

    def _change_policy(self, method: str, path: str, body: str) -> models.PolicyChange:
        return cast("models.PolicyChange", self._transport.json(Call(method, path, body, seconds=LONG_ATTEMPT_SECONDS)))


def _policy(domain_id: str) -> str:
    return f"/v1/domains/{segment(domain_id)}/policy"
