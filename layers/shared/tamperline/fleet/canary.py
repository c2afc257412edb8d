"""What makes a report the canary of `tamperline doctor`, which tells nobody (docs/reference/command.md).

No name and no column makes one. The node's and the Domain's ids are sealed with the key that sent it, and the report
itself must hold nothing but the canary.
"""

from uuid import UUID

from tamperline.errors import Refusal
from tamperline.ids import RESERVED_DOMAIN

NODE_ID = UUID("ffffffff-d0c7-4000-8000-0000ca7a21e5")
ARTIFACT_ID = "tamperline:canary"  # no path of a file


def is_its_node(node_id: object, domain_id: object) -> bool:
    return (str(node_id), str(domain_id)) == (str(NODE_ID), str(RESERVED_DOMAIN))


def require_own_place(node_id: UUID, domain_id: UUID) -> None:
    """No host can be put where no team looks, and no team can take the canary's node for itself."""
    if (node_id == NODE_ID) != (domain_id == RESERVED_DOMAIN):
        detail = "the Domain of `tamperline doctor` holds only the canary's Node, which no other Domain may hold"
        raise Refusal("node_domain_conflict", detail)
