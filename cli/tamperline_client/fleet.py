"""The client's methods for Domains, nodes, their keys and enrolment."""

import base64
import secrets
from collections.abc import Iterator, Sequence
from typing import Unpack, cast

from tamperline.fleet.keys import SECRET_BYTES
from tamperline_client import models
from tamperline_client.call import ENROLMENT, LONG_ATTEMPT_SECONDS, Call, json_body, refuse_blank, segment
from tamperline_client.methods import Methods

_TOKENS = "/v1/fleet/enrolment-tokens"


class FleetMethods(Methods):
    def domains(self) -> Iterator[models.Domain]:
        return self._list("/v1/fleet/domains")

    def put_domain(self, domain_id: str, slug: str) -> models.Domain:
        return cast("models.Domain", self._call("PUT", f"/v1/fleet/domains/{segment(domain_id)}", slug=slug))

    def nodes(self, **filters: Unpack[models.NodeFilter]) -> Iterator[models.Node]:
        """`name` is a whole name and `search` a part of one, in any case. `order` is `id` or `name`."""
        return self._list("/v1/fleet/nodes", **filters)

    def node(self, node_id: str) -> models.Node:
        return cast("models.Node", self._get(f"/v1/fleet/nodes/{segment(node_id)}"))

    def put_node(
        self, node_id: str, *, domain_id: str, project_id: str, resource_id: str, name: str | None = None
    ) -> models.Node:
        ids = {"domain_id": domain_id, "project_id": project_id, "resource_id": resource_id}
        return cast("models.Node", self._call("PUT", f"/v1/fleet/nodes/{segment(node_id)}", **ids, name=name))

    def import_nodes(
        self,
        domain_id: str,
        nodes: Sequence[models.ImportedNode],
        *,
        issue_keys: bool = False,
        idempotency_key: str | None = None,
    ) -> list[models.NodeImportItem]:
        """Enrol or update up to 500 nodes, all or none. The results are in the same order.

        For a day, the same `idempotency_key` gets the same results again, with those keys that still work.
        """
        refuse_blank(domain_id=domain_id, nodes=nodes, idempotency_key=idempotency_key)
        rows = [{**node, "secret": _encoded(node.get("secret"))} for node in nodes]
        given = [{name: value for name, value in row.items() if value is not None} for row in rows]
        body = json_body(domain_id=domain_id, nodes=given, issue_keys=issue_keys)
        call = Call("POST", "/v1/fleet/nodes", body, headers=_keyed(idempotency_key), seconds=LONG_ATTEMPT_SECONDS)
        return list(self._transport.json(call)["items"])

    def retire_node(self, node_id: str) -> bool:
        """Revoke its key and end its watch, but keep its violations. False if it was retired already."""
        return self._changes(Call("POST", f"/v1/fleet/nodes/{segment(node_id)}/retire"))

    def reinstate_node(self, node_id: str) -> bool:
        """Undo a retirement. The node then needs a new key. False if it was not retired."""
        return self._changes(Call("POST", f"/v1/fleet/nodes/{segment(node_id)}/reinstate"))

    def delete_node(self, node_id: str) -> None:
        self._transport.send(Call("DELETE", f"/v1/fleet/nodes/{segment(node_id)}", seconds=LONG_ATTEMPT_SECONDS))

    def issue_node_key(self, node_id: str, *, secret: bytes | None = None, idempotency_key: str | None = None) -> str:
        """A new key, or with `secret` the one that the agent has already. The old one stops working.

        For a day, the same `idempotency_key` gets the same key again, unless that has been replaced or revoked.
        """
        refuse_blank(secret=secret, idempotency_key=idempotency_key)
        call = Call(
            "POST",
            f"/v1/fleet/nodes/{segment(node_id)}/key",
            json_body(secret=_encoded(secret)),
            headers=_keyed(idempotency_key),
        )
        return str(self._transport.json(call)["token"])

    def revoke_node_key(self, node_id: str) -> bool:
        """False if it had none."""
        return self._changes(Call("DELETE", f"/v1/fleet/nodes/{segment(node_id)}/key"))

    def create_enrolment_token(
        self,
        domain_id: str,
        *,
        expires_in_seconds: int,
        max_uses: int,
        project_id: str | None = None,
        short_lived: bool = False,
        retire_after_seconds: int | None = None,
        allows_succession: bool = False,
    ) -> models.NewEnrolmentToken:
        """Only this answer holds the token itself."""
        refuse_blank(domain_id=domain_id, project_id=project_id)
        limits = {"expires_in_seconds": expires_in_seconds, "max_uses": max_uses}
        hosts = {
            "short_lived": short_lived or None,
            "retire_after_seconds": retire_after_seconds,
            "allows_succession": allows_succession or None,
        }
        created = self._call("POST", _TOKENS, domain_id=domain_id, project_id=project_id, **limits, **hosts)
        return cast("models.NewEnrolmentToken", created)

    def enrolment_tokens(self, *, domain_id: str | None = None) -> Iterator[models.EnrolmentToken]:
        return self._list(_TOKENS, domain_id=domain_id)

    def revoke_enrolment_token(self, token_id: str) -> bool:
        """False if it was revoked already. The nodes that it enrolled keep their keys."""
        return self._changes(Call("DELETE", f"{_TOKENS}/{segment(token_id)}"))

    def enrol(self, name: str, *, secret: bytes | None = None, former_key: str | None = None) -> models.Enrolment:
        """Make a node with the client's `enrolment_token`, and get its key.

        The same name and `secret` (32 random bytes) get the same node again, and use nothing up. To outlast a crash,
        make the secret yourself and store it first. `former_key` is that of the short-lived node which this host was.
        """
        refuse_blank(name=name, secret=secret, former_key=former_key)
        body = json_body(name=name, secret=_encoded(secret or secrets.token_bytes(SECRET_BYTES)), former_key=former_key)
        return cast("models.Enrolment", self._transport.json(Call("POST", "/v1/enrol", body, credential=ENROLMENT)))


def _encoded(secret: bytes | None) -> str | None:
    return None if secret is None else base64.b64encode(secret).decode()


def _keyed(idempotency_key: str | None) -> dict[str, str]:
    return {"X-Idempotency-Key": idempotency_key} if idempotency_key else {}
