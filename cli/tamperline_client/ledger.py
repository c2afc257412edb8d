"""The gateway's side of the findings ledger."""

import base64
import uuid
from collections.abc import Mapping
from typing import Any

from tamperline_client.call import LEDGER, Call, canonical_json, refuse_blank, segment


def idempotency_key(tenant: str, route: str, canonical_body: str) -> str:
    """Padded base64url of BLAKE3-256: 44 characters."""
    from blake3 import blake3  # compiled, and so not in the agent's package

    return base64.urlsafe_b64encode(blake3((tenant + route + canonical_body).encode()).digest()).decode()


def action_call(tenant: str, fields: Mapping[str, Any], *, project: str | None, if_match: str | None) -> Call:
    refuse_blank(tenant=tenant, project=project, if_match=if_match)
    # The key follows from the body. Without an id for each intent, the second ack of ack, reopen, ack would be taken
    # for a retry of the first, and dropped.
    metadata = {"intent_id": str(uuid.uuid4()), **(fields["metadata"] or {})}
    body = canonical_json({name: value for name, value in fields.items() if value is not None} | {"metadata": metadata})
    route = f"/ledger/findings/{segment(fields['finding_id'])}/actions"
    headers = {"X-Stella-Tenant": tenant, "X-Idempotency-Key": idempotency_key(tenant, route, body)}
    headers |= {name: value for name, value in (("X-Stella-Project", project), ("If-Match", if_match)) if value}
    return Call("POST", route, body, headers=headers, credential=LEDGER)
