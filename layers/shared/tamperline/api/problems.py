"""Errors (RFC 9457)."""

from typing import Annotated

from tamperline.api.answers import Answer
from tamperline.api.schema import one_of


class Problem(Answer):
    type: str
    title: str
    status: int
    detail: str
    instance: str
    code: str
    correlation_id: str
    reason: Annotated[str, one_of(["out_of_scope", "insufficient_relation", "caveat_violation"])] | None = None
    """With permission_denied and node_id_mismatch."""
    acr_values: str | None = None
    """With step_up_required: the accepted levels, separated by spaces."""
    incomplete: bool | None = None
    """With internal: time ran out, and the same request goes on from there."""
    violation_status: str | None = None
    """With illegal_transition."""
    missing: list[str] | None = None
    """With file_lists_missing: the digests of the lists to send."""
    index: int | None = None
    """From ImportNodes: the position of the row that was refused."""
